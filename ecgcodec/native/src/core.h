/* What every file of the C core shares. The core has no global state, and takes each buffer with its length. */
#ifndef ECG_CORE_H
#define ECG_CORE_H

#include <float.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if FLT_EVAL_METHOD != 0 || defined(__FAST_MATH__)
#error "The formats need strict IEEE arithmetic."
#endif

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

/* An exported function returns a count or OK, or else one of the negative values, which binding.py raises. */
enum { OK = 0, NO_MEMORY = -1, BAD_ARGUMENTS = -2, DAMAGED = -3 };

/* For what the caller must get right, such as two buffers of one length. */
#define REQUIRE(condition) \
    do { \
        if (!(condition)) return BAD_ARGUMENTS; \
    } while (0)

/* For what stored bytes must satisfy. */
#define VALIDATE(condition) \
    do { \
        if (!(condition)) return DAMAGED; \
    } while (0)

/* Pass a failure on to the caller. */
#define TRY(call) \
    do { \
        int64_t status_ = (call); \
        if (status_ < 0) return status_; \
    } while (0)

static inline int64_t min_int(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t max_int(int64_t a, int64_t b) { return a > b ? a : b; }
static inline int64_t clamp_int(int64_t value, int64_t low, int64_t high) { return min_int(max_int(value, low), high); }

#endif
