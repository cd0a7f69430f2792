/* Reads a folder, and folders below it, into memory. `list_folders` in _quick.pyi describes it. */
#ifndef VSYNC_FOLDERS_H
#define VSYNC_FOLDERS_H

#include "../calls.h"

typedef enum { LEAF, UNREAD_FOLDER, READ_FOLDER, ODD_FOLDER } Kind;

typedef struct {
    int64_t row[5]; /* mode, size, time, user, group */
    char *name;
    Kind kind;
    size_t first, count; /* of a READ_FOLDER's entries: its leaves, then its folders, in order */
} Entry;

typedef struct {
    long long too_large;
    const char *odd_prefix;
    bool (*may_go_on)(void *); /* is asked now and then within a folder that takes long */
    void *asker;
    Entry *entries; /* the first is the top folder, whose row is not set */
    size_t count, room;
    long long deadline;
} Tree;

/* Goes up to `depth` levels below the top. Returns false if there is no memory to begin. */
bool read_tree(Tree *, int parent, const char *name, int depth);
void free_tree(Tree *);

#endif
