#define _DEFAULT_SOURCE /* NOLINT: the C library's own switch for madvise. */
#include "arena.h"

#ifdef __linux__
#include <sys/mman.h>
#endif

typedef union Allocation {
    union Allocation *previous;
    max_align_t alignment;
} Allocation;

/* A page fault for every 4 KiB of fresh memory would take a fifth of the time to decode a long block. */
static void ask_for_huge_pages(char *memory, size_t size) {
#ifdef MADV_HUGEPAGE
    const size_t huge_page = (size_t)2 << 20, skipped = -(uintptr_t)memory % huge_page;
    if (size >= 2 * huge_page) madvise(memory + skipped, (size - skipped) / huge_page * huge_page, MADV_HUGEPAGE);
#else
    (void)memory, (void)size;
#endif
}

void *arena_allocate(Arena *arena, int64_t count, size_t item_size) {
    if (count < 0 || (uint64_t)count > SIZE_MAX / 2 / item_size) return NULL;
    size_t size = sizeof(Allocation) + (size_t)count * item_size;
    Allocation *allocation = malloc(size);
    if (!allocation) return NULL;
    ask_for_huge_pages((char *)allocation, size);
    allocation->previous = arena->last;
    arena->last = allocation;
    return allocation + 1;
}

void arena_release(Arena *arena) {
    while (arena->last) {
        Allocation *previous = arena->last->previous;
        free(arena->last);
        arena->last = previous;
    }
}
