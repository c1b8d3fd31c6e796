/* Scratch memory that is released all at once, so that a decoder can return from any depth without a leak. */
#ifndef ECG_ARENA_H
#define ECG_ARENA_H

#include <stdlib.h>

#include "core.h"

typedef union Allocation {
    union Allocation *previous;
    max_align_t alignment;
} Allocation;

typedef struct {
    Allocation *last;
} Arena;

/* Uninitialised memory, or NULL. The caller has checked `count` against the format's limits. */
static inline void *arena_allocate(Arena *arena, int64_t count, size_t item_size) {
    if (count < 0 || (uint64_t)count > SIZE_MAX / 2 / item_size) return NULL;
    Allocation *allocation = malloc(sizeof(Allocation) + (size_t)count * item_size);
    if (!allocation) return NULL;
    allocation->previous = arena->last;
    arena->last = allocation;
    return allocation + 1;
}

static inline void arena_release(Arena *arena) {
    while (arena->last) {
        Allocation *previous = arena->last->previous;
        free(arena->last);
        arena->last = previous;
    }
}

#define ARENA_ALLOCATE(arena, pointer, count) \
    do { \
        if (!((pointer) = arena_allocate(arena, count, sizeof *(pointer)))) return NO_MEMORY; \
    } while (0)

#endif
