/* Read a layer's layout, and code all that follows its independent leads: derived leads, and values from indices. */
#include "lossless/layer.h"

#include <string.h>

enum { HAS_GRID = 1, IS_DERIVED = 2 };

/* Rows of n, and the logits that a layer's rounding residuals share. All but `cases` are NULL if it has none. */
typedef struct {
    uint8_t *cases;
    int32_t *predictions, *floors, *tags, *second_tags;
    uint16_t *earlier; /* How the last three derived leads with residuals were rounded, 5 bits each. */
    Logit *logits;
} Scratch;

static int64_t allocate_scratch(Arena *arena, const Layer *layer, Scratch *scratch) {
    bool has_residuals = false;
    for (const LeadLayout *lead = layer->leads; lead < layer->leads + layer->signals; lead++)
        has_residuals |= lead->layer == layer->number && (lead->grid.contexts || lead->relation.has_residuals);
    ARENA_ALLOCATE(arena, scratch->cases, layer->n);
    ARENA_ALLOCATE(arena, scratch->floors, layer->n);
    if (!has_residuals) return OK;
    ARENA_ALLOCATE(arena, scratch->predictions, layer->n);
    ARENA_ALLOCATE(arena, scratch->tags, layer->n);
    ARENA_ALLOCATE(arena, scratch->second_tags, layer->n);
    ARENA_ALLOCATE(arena, scratch->earlier, layer->n);
    ARENA_ALLOCATE(arena, scratch->logits, ROUNDING_LOGITS);
    memset(scratch->earlier, 0, (size_t)layer->n * sizeof *scratch->earlier);
    memset(scratch->logits, 0, ROUNDING_LOGITS * sizeof(Logit));
    return OK;
}

/* Code what is added to the floor in each case that occurs, and add it. */
static void code_additions(Stream *stream, const int32_t *given, const Scratch *scratch, int32_t *sums, int64_t n) {
    const uint8_t *restrict cases = scratch->cases;
    const int32_t *restrict floors = scratch->floors;
    int32_t occurs[ROUNDING_CASES] = {0}, additions[ROUNDING_CASES] = {0};
    Counts counts = {0};
    for (int64_t at = 0; at < n; at++) occurs[cases[at]] = true;
    for (int64_t at = 0; at < ROUNDING_CASES; at++)
        if (occurs[at]) additions[at] = wrap(code_integer(stream, &counts, given ? given[at] : 0));
    for (int64_t at = 0; sums && at < n; at++) sums[at] = wrap((int64_t)floors[at] + additions[cases[at]]);
}

/* Leads that were rounded from the same two leads err together, so the contexts hold the earlier leads' residuals. */
static void code_derived_residuals(Coder *coder, int64_t lead, const Scratch *scratch, int32_t *samples, int64_t n) {
    const uint8_t *restrict cases = scratch->cases;
    uint16_t *restrict earlier = scratch->earlier;
    int32_t *restrict tags = scratch->tags, *restrict second_tags = scratch->second_tags;
    uint32_t name = (uint32_t)lead + 1;
    for (int64_t at = 0; at < n; at++) {
        tags[at] = (int32_t)((name << 22) + ((uint32_t)earlier[at] << 7) + cases[at]);
        second_tags[at] = (int32_t)((name << 7) + (earlier[at] & 31U) * 4 + (cases[at] & 3U));
    }
    code_rounding_residuals(coder, scratch->logits, TAGGED, scratch->predictions, tags, second_tags, samples, n);
    for (int64_t at = 0; at < n; at++) {
        uint32_t added = (uint32_t)samples[at] - (uint32_t)scratch->floors[at];
        earlier[at] = (uint16_t)((earlier[at] & 1023U) << 5 | (added & 7) << 2 | (cases[at] & 3U));
    }
}

static void code_derived_lead(Coder *coder, const Layer *layer, int64_t lead, const Scratch *scratch) {
    const Relation *relation = &layer->leads[lead].relation;
    bool on_indices = layer->leads[lead].has_grid, reading = coder->stream.reading;
    int64_t n = layer->n;
    const int32_t *first = on_indices ? coded_row(layer, relation->first) : layer->values + relation->first * n;
    const int32_t *second = on_indices ? coded_row(layer, relation->second) : layer->values + relation->second * n;
    int32_t *samples = coded_row(layer, lead);
    apply_relation(relation, first, second, scratch->floors, scratch->cases, n);
    int32_t *sums = relation->has_residuals ? scratch->predictions : reading ? samples : NULL;
    code_additions(&coder->stream, reading ? NULL : layer->additions + lead * ROUNDING_CASES, scratch, sums, n);
    if (relation->has_residuals) code_derived_residuals(coder, lead, scratch, samples, n);
}

static void code_grid_values(Coder *coder, const Layer *layer, int64_t lead, const Scratch *scratch) {
    const Grid *grid = &layer->leads[lead].grid;
    int64_t n = layer->n;
    int32_t *indices = coded_row(layer, lead), *values = layer->values + lead * n;
    if (!grid->contexts) {
        if (coder->stream.reading) apply_grid(grid, indices, values, NULL, n);
        return;
    }
    apply_grid(grid, indices, scratch->predictions, scratch->tags, n);
    for (int64_t at = 0; grid->contexts == TAGGED && at < n; at++) {
        scratch->tags[at] = (int32_t)lead;
        scratch->second_tags[at] = wrap(256 * (int64_t)indices[at] + lead);
    }
    code_rounding_residuals(coder, scratch->logits, grid->contexts, scratch->predictions, scratch->tags,
                            scratch->second_tags, values, n);
}

/* The independent leads come first. Writing changes no row. */
static int64_t code_rounding(Coder *coder, const Layer *layer) {
    Scratch scratch = {0};
    TRY(allocate_scratch(&coder->arena, layer, &scratch));
    for (int64_t is_derived = 0; is_derived < 2; is_derived++) {
        for (int64_t lead = 0; lead < layer->signals; lead++) {
            const LeadLayout *layout = &layer->leads[lead];
            if (layout->layer != layer->number || layout->is_derived != is_derived) continue;
            if (is_derived) code_derived_lead(coder, layer, lead, &scratch);
            if (layout->has_grid) code_grid_values(coder, layer, lead, &scratch);
        }
    }
    return OK;
}

static bool is_source(const Layer *layer, int64_t lead) {
    bool is_known = layer->number == FULL_RATE && layer->leads[lead].layer == COARSE_RATE;
    return is_known || is_independent(layer, lead);
}

int64_t read_layer(Coder *coder, Layer *layer) {
    const Limits offset = {-power_of_two(32), power_of_two(32)}, flag = {0, 1}, source = {0, layer->signals - 1};
    const Limits quarters = {-256, 256}, rest = {0, (1 << 18) - 1};
    const Limits grid_limits[] = {{1, INT32_MAX}, {1, 1 << 16}, offset, offset, flag, {NO_RESIDUALS, SMOOTH}};
    const Limits relation_limits[] = {source, source, quarters, rest, quarters, rest, {INT32_MIN, INT32_MAX},
                                      flag,   flag};
    TableReader grids = TABLE_OF(grid_limits), relations = TABLE_OF(relation_limits);
    LeadLayout *end = layer->leads + layer->signals;
    Counts kinds = {0};
    for (LeadLayout *lead = layer->leads; lead < end; lead++) {
        if (lead->layer != layer->number) continue;
        int64_t kind = read_integer(&coder->stream, &kinds, 0, HAS_GRID | IS_DERIVED);
        lead->has_grid = (kind & HAS_GRID) != 0;
        lead->is_derived = (kind & IS_DERIVED) != 0;
    }
    for (LeadLayout *lead = layer->leads; lead < end; lead++) {
        if (lead->layer != layer->number || !lead->has_grid) continue;
        read_row(&coder->stream, &grids, &lead->grid);
        if (!layer->indices) ARENA_ALLOCATE(&coder->arena, layer->indices, layer->signals * layer->n);
    }
    for (LeadLayout *lead = layer->leads; lead < end; lead++) {
        if (lead->layer != layer->number || !lead->is_derived) continue;
        read_row(&coder->stream, &relations, &lead->relation);
        VALIDATE(is_source(layer, lead->relation.first) && is_source(layer, lead->relation.second));
    }
    TRY(close_section(coder, LAYOUT_BITS));
    TRY(read_independent_leads(coder, layer));
    TRY(code_rounding(coder, layer));
    return close_section(coder, ROUNDING_BITS);
}

/* Write the rounding section of the leads whose `layer` is FULL_RATE. `leads` has a LeadLayout in each row. */
EXPORT int64_t ecg_write_rounding(int64_t *symbols, int64_t capacity, const int32_t *tables, int64_t tables_count,
                                  const int64_t *leads, int64_t fields, const int32_t *values, int64_t signals,
                                  int64_t n, const int32_t *indices, int64_t index_count, const int32_t *additions,
                                  int64_t addition_count) {
    REQUIRE(tables_count == LOSSLESS_TABLES_COUNT && fields == signals * FIELDS(LeadLayout));
    REQUIRE(index_count == signals * n && addition_count == signals * ROUNDING_CASES);
    Coder coder = {.stream = open_writer(symbols, capacity), .tables = (const Tables *)tables};
    Layer layer = {FULL_RATE, signals, n, (LeadLayout *)leads, (int32_t *)values, (int32_t *)indices, additions};
    int64_t status = code_rounding(&coder, &layer);
    arena_release(&coder.arena);
    return status < 0 ? status : coder.stream.count;
}
