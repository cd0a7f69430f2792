/* No symlink is followed. A folder with any error or surprise is left whole for the caller. */
#define _GNU_SOURCE
#define _FILE_OFFSET_BITS 64
#include "folders.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define TURN (SECOND / 25) /* then no more folders are entered, so that signals are heard */

static long long now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return nanoseconds(time);
}

static bool add(Tree *tree, const char *name, Entry entry)
{
    if (tree->count == tree->room) {
        Entry *more = realloc(tree->entries, (2 * tree->room + 64) * sizeof entry);
        if (!more)
            return false;
        tree->entries = more, tree->room = 2 * tree->room + 64;
    }
    if ((entry.name = strdup(name)))
        tree->entries[tree->count++] = entry;
    return entry.name;
}

static void drop_from(Tree *tree, size_t first)
{
    while (tree->count > first)
        free(tree->entries[--tree->count].name);
}

static bool add_if_plain(Tree *tree, int folder, const char *name)
{
    struct stat status;
    if (!strncmp(name, tree->odd_prefix, strlen(tree->odd_prefix)) ||
        fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) || !is_usual(status.st_mtim))
        return false;
    bool is_file = S_ISREG(status.st_mode) && status.st_size < tree->too_large;
    Entry entry = {.row = {status.st_mode, is_file ? status.st_size : 0,
                           nanoseconds(status.st_mtim), status.st_uid, status.st_gid},
                   .kind = is_file ? LEAF : UNREAD_FOLDER};
    return (is_file || S_ISDIR(status.st_mode)) && add(tree, name, entry);
}

static bool add_entries(Tree *tree, DIR *stream)
{
    for (long long asked_at = now();;) {
        errno = 0;
        struct dirent *entry = readdir(stream);
        if (!entry)
            return !errno;
        if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..") &&
            !add_if_plain(tree, dirfd(stream), entry->d_name))
            return false;
        if (now() > asked_at + TURN) {
            if (!tree->may_go_on(tree->asker))
                return false;
            asked_at = now();
        }
    }
}

/* The order of tree/listing.py: leaves first, and a folder's name counts with a slash after it. */
static int in_order(const void *left, const void *right)
{
    const Entry *one = left, *other = right;
    if (one->kind != other->kind)
        return one->kind == LEAF ? -1 : 1;
    const unsigned char *a = (unsigned char *)one->name, *b = (unsigned char *)other->name;
    while (*a && *a == *b)
        a++, b++;
    int end = one->kind == LEAF ? 0 : '/';
    return (*a ? *a : end) - (*b ? *b : end);
}

static bool has_twins(const Entry *entries, size_t count)
{
    for (size_t at = 1; at < count; at++)
        if (!in_order(&entries[at - 1], &entries[at]))
            return true; /* a folder that changes while it is read may give a name twice */
    return false;
}

static void read_folder(Tree *tree, int parent, size_t index, int depth)
{
    tree->entries[index].kind = ODD_FOLDER;
    int folder = openat(parent, tree->entries[index].name, O_RDONLY | O_DIRECTORY | OWN_NAME);
    DIR *stream = folder < 0 ? NULL : fdopendir(folder);
    if (!stream) {
        if (folder >= 0)
            close(folder);
        return;
    }
    size_t first = tree->count;
    bool is_plain = add_entries(tree, stream);
    size_t count = tree->count - first;
    qsort(tree->entries + first, count, sizeof(Entry), in_order);
    if (is_plain && !has_twins(tree->entries + first, count)) {
        Entry *own = &tree->entries[index];
        own->kind = READ_FOLDER, own->first = first, own->count = count;
        for (size_t at = first; depth && at < first + count; at++)
            if (tree->entries[at].kind == UNREAD_FOLDER && now() < tree->deadline)
                read_folder(tree, folder, at, depth - 1);
    } else {
        drop_from(tree, first);
    }
    closedir(stream);
}

bool read_tree(Tree *tree, int parent, const char *name, int depth)
{
    tree->deadline = now() + TURN;
    if (!add(tree, name, (Entry){.kind = UNREAD_FOLDER}))
        return false;
    read_folder(tree, parent, 0, depth);
    return true;
}

void free_tree(Tree *tree)
{
    drop_from(tree, 0);
    free(tree->entries);
}
