# The half of `vsync setup` that runs in the far host's sh, which reads it from stdin.
#
# The near end sets $home, $mark and $token, and then asks for one step at a time. All is put
# together in $work, which goes when the shell ends, so a setup that fails leaves nothing behind.
#
# It needs only what POSIX.1-2008 has, which leaves out head -c. Any other tool may be missing.

case $home in /*) ;; *) home=$PWD/$home ;; esac
work=$home/new-$token-$$ # hosts that share a home may have the same process ids
python_sent=$work/lib-python-new
login_path=$PATH
PATH=$PATH:/usr/bin:/bin
umask 077

found=${home%/*} # the deepest folder that was there before us
while [ ! -e "$found/" ] && [ ! -e "$found" ]; do found=${found%/*}; done

tidy() {
    rm -rf "$work"
    folder=$home
    while [ "$folder" != "$found" ]; do
        rmdir "$folder"
        folder=${folder%/*}
    done
}
trap 'tidy 2>/dev/null' EXIT
trap 'exit 1' HUP INT PIPE TERM

step() {
    printf '\n%s begin\n' "$mark"
    "$@" </dev/null 2>&1
    printf '\n%s end %s\n' "$mark" $?
}

describe() {
    printf '%s\n' "home=$home" "system=$(uname -s)" "machine=$(uname -m)" "libc=$(libc 2>&1)"
    for tool in gzip xz; do
        command -v $tool >/dev/null && echo "unpacker=$tool"
    done
    return 0
}

libc() {
    case $(ldd --version 2>&1) in *musl*) echo musl && return ;; esac
    getconf GNU_LIBC_VERSION 2>/dev/null && return
    for loader in /lib/ld-musl-*; do
        [ -e "$loader" ] && echo musl && return
    done
}

# Runs the code, with vsync's home as its argument, in each of the Pythons until one ends well.
ask_pythons() {
    code=$1
    shift
    for python in "$@"; do
        (PATH=$login_path && exec "$python" -I -X utf8 -c "$code" "$home") 2>/dev/null && return
    done
}

# Prints the Pythons that earlier setups sent, whose folders' names begin so.
brought_pythons() {
    for python in "$home/$1"*/bin/python3; do
        [ -x "$python" ] && printf '%s\n' "$python"
    done
    return 0
}

# Prints what differs between any two places whose process ids mean nothing to each other.
process_space() {
    uname -n
    cat /proc/sys/kernel/random/boot_id
    readlink /proc/self/ns/pid
}

make_room() {
    space=$(process_space 2>/dev/null)
    for other in "$home"/new-*; do # of a setup here that was killed
        if [ "$(cat "$other/space" 2>/dev/null)" = "in $space" ]; then
            kill -0 "${other##*-}" 2>/dev/null || rm -rf "$other"
        fi
    done
    LC_ALL=C mkdir -p "$work" && printf 'in %s\n' "$space" | LC_ALL=C cat >"$work/space" &&
        echo '#!/bin/sh' | LC_ALL=C cat >"$work/program"
}

can_run() {
    chmod +x "$work/program" && "$work/program"
}

# Copies up to $2 blocks of $1 bytes from stdin to stdout. dd's report is shown only on a failure.
copy_blocks() {
    { report=$(LC_ALL=C dd bs="$1" count="$2" 2>&1 >&3); } 3>&1 && return
    printf '%s\n' "$report" >&2
    return 1
}

# Fills the file $2 with $1 bytes from stdin. A read of a pipe may give less than a block, so this
# goes on until the file is long enough, and never asks for a read that would wait for more.
take() {
    LC_ALL=C cat </dev/null >"$2" || return
    size=0
    while [ "$size" -lt "$1" ]; do
        before=$size
        copy_blocks 65536 $((($1 - size + 65535) / 65536)) >>"$2" || return
        size=$(wc -c <"$2") && size=$(($size + 0)) || return # some wc put spaces first
        [ "$size" -gt "$before" ] || { echo "the bundle was cut short" && return 1; }
    done
}

# Takes so many bytes from stdin, through an unpacker. The near end sends them once the step has
# begun, and nothing more until it has ended, so no tool can read too far.
receive() {
    printf '\n%s begin\n' "$mark"
    if { take "$1" "$work/packed" && LC_ALL=C $2 <"$work/packed" >"$work/bundle"; } 2>&1; then
        rm -f "$work/packed"
        printf '\n%s end 0\n' "$mark"
    else
        printf '\n%s end 1\n' "$mark"
        exit 1 # what is left of the bundle must never be read as commands
    fi
}

# Cuts the bundle into files, each given as a size and a name: many hosts have no tar.
cut_up() {
    rm -rf "$python_sent"
    while [ $# -gt 0 ]; do
        file=$python_sent/$2
        LC_ALL=C mkdir -p "${file%/*}" && copy_blocks "$1" 1 >"$file" || return
        shift 2
    done <"$work/bundle"
    chmod +x "$python_sent/bin/python3"
}

# Python can start with its library in a zip file, but keeps no compiled code there.
open_library() {
    "$python_sent/bin/python3" -I -X utf8 -c 'import sys, zipfile
zipfile.ZipFile(sys.argv[1]).extractall(sys.argv[2])' "$python_sent/$1" "$python_sent/$2" &&
        rm "$python_sent/$1"
}

# With an empty word, in the Python that was just sent.
run_installer() {
    "${1:-$python_sent/bin/python3}" -I -X utf8 "$work/bundle" "$home" "$work"
}

# Prints the launcher's lines that start a Python.
launcher_lines() {
    [ -r "$home/bin/vsync" ] || return 0
    while IFS= read -r line; do
        case $line in *' -P -S '*) printf '%s\n' "$line" ;; esac
    done <"$home/bin/vsync"
}

# Leaves the libraries that are named, and then also the Pythons that they may run on.
remove() {
    for part in "$home/bin/vsync" "$home"/lib-*; do
        [ -e "$part" ] && echo found && break
    done
    LC_ALL=C rm -f "$home/bin/vsync" || return
    rmdir "$home/bin" 2>/dev/null
    for folder in "$home"/lib-* "$home"/new-*; do
        case " $* " in *" ${folder##*/} "*) continue ;; esac
        case ${folder##*/} in lib-python-*) [ $# = 0 ] || continue ;; esac
        LC_ALL=C rm -rf "$folder" || return
    done
}
