# The half of `vsync setup` that runs in the far host's sh, which reads it from stdin.
#
# The near end sets $home and $mark, and then asks for one step at a time. All is put together in
# $work, which goes when the shell ends, so a setup that fails leaves nothing behind.

case $home in /*) ;; *) home=$PWD/$home ;; esac
work=$home/new-$$
login_path=$PATH
PATH=$PATH:/usr/bin:/bin
umask 077

found=${home%/*} # the deepest folder that was there before us
while [ ! -e "$found/" ] && [ ! -e "$found" ]; do found=${found%/*}; done

tidy() {
    rm -rf "$work"
    rmdir "$home/bin"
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
    echo "home=$home"
    echo "system=$(uname -s)"
    echo "machine=$(uname -m)"
    echo "libc=$(libc 2>&1)"
    for tool in gzip xz; do
        command -v $tool >/dev/null && echo "unpacker=$tool"
    done
    for python in "$home"/lib-python-*/bin/python3; do
        [ -x "$python" ] && echo "brought=$python"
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

# Runs the code in each of the Pythons until one ends well.
ask_pythons() {
    code=$1
    shift
    for python; do
        (PATH=$login_path && exec "$python" -I -c "$code") 2>/dev/null && return
    done
}

make_room() {
    for other in "$home"/new-*; do # of a setup that was killed
        kill -0 "${other##*-}" 2>/dev/null || rm -rf "$other"
    done
    LC_ALL=C mkdir -p "$work" && echo '#!/bin/sh' | LC_ALL=C cat >"$work/program"
}

can_run() {
    chmod +x "$work/program" && "$work/program"
}

# Takes so many bytes from stdin, through an unpacker. The near end sends them once the step has
# begun, and nothing more until it has ended, so no tool can read too far.
receive() {
    printf '\n%s begin\n' "$mark"
    if { head -c "$1" | LC_ALL=C $2 >"$work/parcel"; } 2>&1; then
        printf '\n%s end 0\n' "$mark"
    else
        printf '\n%s end 1\n' "$mark"
        exit 1 # what is left of the parcel must never be read as commands
    fi
}

# Cuts the parcel into files, each given as a size and a name: many hosts have no tar.
cut_up() {
    rm -rf "$work/python"
    at=1
    while [ $# -gt 0 ]; do
        file=$work/python/$2
        LC_ALL=C mkdir -p "${file%/*}" || return
        tail -c +$at "$work/parcel" 2>/dev/null | LC_ALL=C head -c "$1" >"$file" || return
        at=$((at + $1))
        shift 2
    done
    chmod +x "$work/python/bin/python3"
}

# Python can start with its library in a zip file, but keeps no compiled code there.
open_library() {
    "$work/python/bin/python3" -I -X utf8 -c 'import sys, zipfile
zipfile.ZipFile(sys.argv[1]).extractall(sys.argv[2])' "$work/python/$1" "$work/python/$2" &&
        rm "$work/python/$1"
}

# With an empty first word, in the Python that was just sent.
run_installer() {
    "${1:-$work/python/bin/python3}" -I -X utf8 "$work/parcel" "$home" "$work" "$2"
}

remove() {
    [ -e "$home/bin/vsync" ] && echo found
    LC_ALL=C rm -rf "$home/bin/vsync" "$home"/lib-* "$home"/new-*
}
