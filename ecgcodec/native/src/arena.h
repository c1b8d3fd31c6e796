/* Scratch memory that is released all at once, so that a decoder can return from any depth without a leak. */
#ifndef ECG_ARENA_H
#define ECG_ARENA_H

#include <stdlib.h>

#include "core.h"

typedef struct {
    union Allocation *last;
} Arena;

/* Uninitialised memory, or NULL. The caller has checked `count` against the format's limits. */
void *arena_allocate(Arena *arena, int64_t count, size_t item_size);
void arena_release(Arena *arena);

#define ARENA_ALLOCATE(arena, pointer, count) \
    do { \
        if (!((pointer) = arena_allocate(arena, count, sizeof *(pointer)))) return NO_MEMORY; \
    } while (0)

#endif
