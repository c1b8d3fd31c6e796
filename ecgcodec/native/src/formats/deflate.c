/* Move the symbols of a DEFLATE stream (RFC 1951) into the blocks of another. GNU gzip finds the same matches as zlib
   and only ends its blocks elsewhere, so an outline of those blocks repeats its bytes. See docs/format-envelopes.md. */
#include <string.h>

#include "../core.h"

enum { FIXED_BLOCK = 1, DYNAMIC_BLOCK = 2, END_OF_BLOCK = 256, COUNT_BITS = 32, LONGEST_CODE = 15 };
enum { LITERAL_SYMBOLS = 288, DISTANCE_SYMBOLS = 32, LENGTH_SYMBOLS = 19, REPEAT_LAST = 16, FEW_ZEROS = 17 };

/* Bits go lowest first. `at` may pass `bits`: reading there gives zeros, and writing does nothing. */
typedef struct {
    const uint8_t *data;
    int64_t bits, at;
} Reader;

typedef struct {
    uint8_t *data;
    int64_t bits, at;
} Writer;

/* A canonical Huffman code. `sorted` has the symbols in the order of their codes. */
typedef struct {
    uint8_t lengths[LITERAL_SYMBOLS];
    uint32_t codes[LITERAL_SYMBOLS];
    uint16_t counts[LONGEST_CODE + 1], sorted[LITERAL_SYMBOLS];
} Code;

typedef struct {
    bool is_last;
    Code literals, distances;
} Block;

/* A literal, the end of a block, or a match with the extra bits of its length and its distance. */
typedef struct {
    int64_t symbol, distance;
    uint32_t length_extra, distance_extra;
} Token;

static uint32_t take(Reader *in, int64_t count) {
    uint32_t value = 0;
    for (int64_t bit = 0; bit < count; bit++, in->at++) {
        if (in->at < in->bits) value |= (uint32_t)(in->data[in->at >> 3] >> (in->at & 7) & 1) << bit;
    }
    return value;
}

static void put(Writer *out, uint32_t value, int64_t count) {
    for (int64_t bit = 0; bit < count; bit++, out->at++) {
        if (out->at < out->bits) out->data[out->at >> 3] |= (uint8_t)((value >> bit & 1) << (out->at & 7));
    }
}

static void copy_bits(Reader from, int64_t end, Writer *out) {
    while (from.at < end) put(out, take(&from, 1), 1);
}

static void build_code(Code *code, const uint8_t *lengths, int64_t symbols) {
    memset(code, 0, sizeof *code);
    memcpy(code->lengths, lengths, (size_t)symbols);
    uint32_t next = 0, rank = 0;
    for (int length = 1; length <= LONGEST_CODE; length++, next <<= 1) {
        for (uint16_t symbol = 0; symbol < symbols; symbol++) {
            if (lengths[symbol] != length) continue;
            code->codes[symbol] = next++;
            code->sorted[rank++] = symbol;
            code->counts[length]++;
        }
    }
}

static int64_t read_symbol(Reader *in, const Code *code) {
    int64_t offset = 0, rank = 0; /* From the first code of each length. */
    for (int length = 1; length <= LONGEST_CODE && in->at < in->bits; length++) {
        offset = 2 * offset + take(in, 1);
        if (offset < code->counts[length]) return code->sorted[rank + offset];
        offset -= code->counts[length];
        rank += code->counts[length];
    }
    return DAMAGED;
}

static int64_t write_symbol(Writer *out, const Code *code, int64_t symbol) {
    VALIDATE(code->lengths[symbol]);
    for (int bit = code->lengths[symbol] - 1; bit >= 0; bit--) put(out, code->codes[symbol] >> bit, 1);
    return OK;
}

static int64_t read_code_lengths(Reader *in, uint8_t *lengths, int64_t count) {
    static const uint8_t ORDER[LENGTH_SYMBOLS] = {16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15};
    uint8_t own_lengths[LENGTH_SYMBOLS] = {0};
    for (uint32_t at = 0, given = 4 + take(in, 4); at < given; at++) own_lengths[ORDER[at]] = (uint8_t)take(in, 3);
    Code code;
    build_code(&code, own_lengths, LENGTH_SYMBOLS);
    for (int64_t at = 0; at < count;) {
        int64_t length = read_symbol(in, &code), run = 1;
        VALIDATE(length >= 0 && (length != REPEAT_LAST || at > 0));
        if (length >= REPEAT_LAST) {
            run = length == REPEAT_LAST ? 3 + take(in, 2) : length == FEW_ZEROS ? 3 + take(in, 3) : 11 + take(in, 7);
            length = length == REPEAT_LAST ? lengths[at - 1] : 0;
        }
        VALIDATE(at + run <= count);
        memset(lengths + at, (int)length, (size_t)run);
        at += run;
    }
    return OK;
}

/* A stored block is refused, since it does not show which matches were found. */
static int64_t read_block_header(Reader *in, Block *block) {
    uint8_t lengths[LITERAL_SYMBOLS + DISTANCE_SYMBOLS];
    int64_t literals = LITERAL_SYMBOLS, distances = DISTANCE_SYMBOLS;
    block->is_last = take(in, 1);
    uint32_t kind = take(in, 2);
    if (kind == FIXED_BLOCK) {
        for (int64_t at = 0; at < literals; at++) lengths[at] = at < 144 ? 8 : at < 256 ? 9 : at < 280 ? 7 : 8;
        memset(lengths + literals, 5, DISTANCE_SYMBOLS);
    } else {
        VALIDATE(kind == DYNAMIC_BLOCK);
        literals = END_OF_BLOCK + 1 + take(in, 5);
        distances = 1 + take(in, 5);
        TRY(read_code_lengths(in, lengths, literals + distances));
    }
    build_code(&block->literals, lengths, literals);
    build_code(&block->distances, lengths + literals, distances);
    return in->at <= in->bits ? OK : DAMAGED;
}

static int64_t length_extra_bits(int64_t symbol) { return symbol < 265 || symbol > 284 ? 0 : (symbol - 261) / 4; }
static int64_t distance_extra_bits(int64_t symbol) { return max_int(symbol / 2 - 1, 0); }

static int64_t read_token(Reader *in, const Block *block, Token *token) {
    TRY(token->symbol = read_symbol(in, &block->literals));
    if (token->symbol <= END_OF_BLOCK) return OK;
    token->length_extra = take(in, length_extra_bits(token->symbol));
    TRY(token->distance = read_symbol(in, &block->distances));
    token->distance_extra = take(in, distance_extra_bits(token->distance));
    return OK;
}

static int64_t write_token(Writer *out, const Block *block, const Token *token) {
    TRY(write_symbol(out, &block->literals, token->symbol));
    if (token->symbol <= END_OF_BLOCK) return OK;
    put(out, token->length_extra, length_extra_bits(token->symbol));
    TRY(write_symbol(out, &block->distances, token->distance));
    put(out, token->distance_extra, distance_extra_bits(token->distance));
    return OK;
}

/* Passes over the end of every block but the last. */
static int64_t next_token(Reader *in, Block *block, Token *token) {
    for (;;) {
        TRY(read_token(in, block, token));
        if (token->symbol != END_OF_BLOCK || block->is_last) return OK;
        TRY(read_block_header(in, block));
    }
}

/* For each block, its header and its number of tokens. Returns the number of bytes written. */
EXPORT int64_t ecg_deflate_outline(const uint8_t *stream, int64_t size, uint8_t *outline, int64_t room) {
    Reader in = {stream, 8 * size, 0};
    Writer out = {memset(outline, 0, (size_t)room), 8 * room, 0};
    Block block = {0};
    while (!block.is_last) {
        Reader header = in;
        TRY(read_block_header(&in, &block));
        copy_bits(header, in.at, &out);
        Token token = {0};
        int64_t count = -1;
        for (; token.symbol != END_OF_BLOCK; count++) TRY(read_token(&in, &block, &token));
        put(&out, (uint32_t)count, COUNT_BITS);
        VALIDATE(out.at <= out.bits);
    }
    return (out.at + 7) / 8;
}

/* All the tokens of `stream`, in the blocks of `outline`. Returns the number of bytes written. */
EXPORT int64_t ecg_deflate_reblock(const uint8_t *stream, int64_t size, const uint8_t *outline, int64_t outline_size,
                                   uint8_t *result, int64_t room) {
    Reader in = {stream, 8 * size, 0}, plan = {outline, 8 * outline_size, 0};
    Writer out = {memset(result, 0, (size_t)room), 8 * room, 0};
    Block from, to = {0};
    Token token = {0};
    TRY(read_block_header(&in, &from));
    while (!to.is_last) {
        Reader header = plan;
        TRY(read_block_header(&plan, &to));
        copy_bits(header, plan.at, &out);
        for (uint32_t count = take(&plan, COUNT_BITS); count; count--) {
            TRY(next_token(&in, &from, &token));
            VALIDATE(token.symbol != END_OF_BLOCK);
            TRY(write_token(&out, &to, &token));
        }
        TRY(write_symbol(&out, &to.literals, END_OF_BLOCK));
    }
    TRY(next_token(&in, &from, &token));
    VALIDATE(token.symbol == END_OF_BLOCK && out.at <= out.bits);
    return (out.at + 7) / 8;
}
