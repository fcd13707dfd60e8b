/* From modes to a grid and back, with a pointwise operation between, by small matrix products.
 *
 * Each mode is even or odd about the middle of its axis. So each product runs over half the modes
 * and half the points, and a sum and a difference give both halves of the grid. A derivative comes
 * out with the wrong sign on the mirrored half, and the way back undoes that.
 *
 * The first axis is transformed last, in chunks that stay in the cache. folding.py lays out the
 * arrays, and pads them so that whole vectors may be read and written beyond the end of a row.
 */
#include <string.h>

#if defined(__AVX512F__)
enum { BYTES = 64, WIDEST = 4 };
#elif defined(__AVX__)
enum { BYTES = 32, WIDEST = 2 };
#elif defined(__aarch64__)
enum { BYTES = 16, WIDEST = 4 };
#else
enum { BYTES = 16, WIDEST = 2 };
#endif

typedef REAL real;
typedef real vector __attribute__((vector_size(BYTES), aligned(sizeof(real)), may_alias));
/* A tile of SHORT rows by WIDEST vectors fills the registers. A narrower one may be TALL. */
enum { LANES = BYTES / sizeof(real), SHORT = 6, TALL = 8, MOST_FIELDS = 4, PLAIN = -1 };

#define AT(pointer) (*(vector *)(pointer))
#define EACH_VECTOR(i, count) for (long i = 0; i < (count); i += LANES)
#define UNROLLED _Pragma("GCC unroll 8")
#define ROUTINE static __attribute__((noinline)) void

const int lanes = LANES, widest = WIDEST;

struct line {
    long even, odd, half;
    const real *matrix[2][2][2]; /* [towards the modes][derivative][odd] */
};

struct box {
    long axes, count, sorted, row, plane, chunk, points;
    struct line first, middle, last;
    const int *place;
    real *modes[2], *planes[MOST_FIELDS], *fields[MOST_FIELDS], *halves[2], *slab;
};

/* The modes that go in, or the sum that comes out, with the axis of each one's derivative. */
struct side {
    int count, slopes[MOST_FIELDS];
    real *modes[MOST_FIELDS];
};

typedef void pointwise(const void *context, real *const *fields, long offset, long count);

static inline long padded(long size) { return (size + LANES - 1) / LANES * LANES; }

static inline __attribute__((always_inline)) void
tiles(const int height, const int width, long rows, long depth, const real *left, long left_step, const real *right,
      long right_step, real *result, long result_step, int add) {
    for (long top = 0; top < rows; top += height) {
        const real *from[TALL];
        vector sums[TALL][WIDEST];
        UNROLLED for (int i = 0; i < height; i++) {
            from[i] = left + (top + i < rows ? top + i : top) * left_step;
            UNROLLED for (int j = 0; j < width; j++) sums[i][j] = (vector){0};
        }
        for (long k = 0; k < depth; k++) {
            vector row[WIDEST];
            UNROLLED for (int j = 0; j < width; j++) row[j] = AT(right + k * right_step + j * LANES);
            UNROLLED for (int i = 0; i < height; i++)
                UNROLLED for (int j = 0; j < width; j++) sums[i][j] += from[i][k] * row[j];
        }
        UNROLLED for (int i = 0; i < height; i++) {
            real *to = result + (top + i) * result_step;
            if (top + i >= rows) break;
            if (add) UNROLLED for (int j = 0; j < width; j++) sums[i][j] += AT(to + j * LANES);
            UNROLLED for (int j = 0; j < width; j++) AT(to + j * LANES) = sums[i][j];
        }
    }
}

/* Set `result` to the product of two matrices, or add that. `columns` is a multiple of LANES. */
ROUTINE multiply(long rows, long depth, long columns, const real *left, long left_step,
                 const real *right, long right_step, real *result, long result_step, int add) {
    for (long vectors = columns / LANES; vectors;) {
        long strips = (vectors + WIDEST - 1) / WIDEST, width = (vectors + strips - 1) / strips;
        int tall = width < WIDEST && (rows - 1) / TALL * TALL + TALL <= (rows - 1) / SHORT * SHORT + SHORT;
#define STRIP(height, n) \
    if (width == n && n + (height == TALL) <= WIDEST && tall == (height == TALL)) \
        tiles(height, n, rows, depth, left, left_step, right, right_step, result, result_step, add);
        STRIP(SHORT, 1) STRIP(SHORT, 2) STRIP(SHORT, 3) STRIP(SHORT, 4)
        STRIP(TALL, 1) STRIP(TALL, 2) STRIP(TALL, 3)
        vectors -= width, right += width * LANES, result += width * LANES;
    }
}

/* Write the sum of the halves' rows, and after each their difference. */
ROUTINE unfold(const struct box *box, long rows, long width, real *to, long step) {
    const real *even = box->halves[0], *odd = box->halves[1];
    for (long size = padded(width); rows--; even += size, odd += size, to += step) {
        EACH_VECTOR(i, width) AT(to + i) = AT(even + i) + AT(odd + i);
        EACH_VECTOR(i, width) AT(to + width + i) = AT(even + i) - AT(odd + i);
    }
}

ROUTINE fold(const struct box *box, long rows, long width, const real *from, long step) {
    real *even = box->halves[0], *odd = box->halves[1];
    for (long size = padded(width); rows--; even += size, odd += size, from += step)
        EACH_VECTOR(i, width) {
            vector near = AT(from + i), far = AT(from + width + i);
            AT(even + i) = near + far, AT(odd + i) = near - far;
        }
}

ROUTINE fold_in_place(real *field, long half) {
    EACH_VECTOR(i, half) {
        vector near = AT(field + i), far = AT(field + half + i);
        AT(field + i) = near + far, AT(field + half + i) = near - far;
    }
}

ROUTINE spread_rows(const struct box *box, const real *modes, long rows, int slope, real *to,
                    long step) {
    const struct line *line = &box->last;
    long size = padded(line->half);
    for (int odd = 0; odd < 2; odd++)
        multiply(rows, odd ? line->odd : line->even, size, modes + odd * padded(line->even),
                 box->row, line->matrix[0][slope][odd], size, box->halves[odd], size, 0);
    unfold(box, rows, line->half, to, step);
}

ROUTINE collect_rows(const struct box *box, real *modes, long rows, int slope, const real *from,
                     long step) {
    const struct line *line = &box->last;
    fold(box, rows, line->half, from, step);
    for (int odd = 0; odd < 2; odd++) {
        long size = padded(odd ? line->odd : line->even);
        multiply(rows, line->half, size, box->halves[odd], padded(line->half),
                 line->matrix[1][slope][odd], size, modes + odd * padded(line->even), box->row, 1);
    }
}

/* Along an axis other than the last: from rows of modes to both halves, or back. */
ROUTINE across(const struct line *line, int back, int slope, long width, real *modes, long step,
               real *const *halves) {
    for (int odd = 0; odd < 2; odd++) {
        long count = odd ? line->odd : line->even;
        real *own = modes + odd * line->even * step;
        const real *matrix = line->matrix[back][slope][odd];
        if (back) multiply(count, line->half, width, matrix, line->half, halves[odd], width, own, step, 0);
        else multiply(line->half, count, width, matrix, count, own, step, halves[odd], width, 0);
    }
}

/* Transform along all axes but the first. The way back adds to `modes`. */
ROUTINE lift(const struct box *box, int back, real *modes, int slope, real *planes) {
    long slabs = box->first.even + box->first.odd, rows = box->middle.even + box->middle.odd;
    long width = 2 * box->last.half, size = padded(width), half = box->middle.half;
    if (box->axes == 2) {
        if (back) collect_rows(box, modes, slabs, slope == 1, planes, box->plane);
        else spread_rows(box, modes, slabs, slope == 1, planes, box->plane);
        return;
    }
    for (; slabs--; modes += rows * box->row, planes += box->plane) {
        if (back) fold(box, half, width, planes, 2 * width);
        else spread_rows(box, modes, rows, slope == 2, box->slab, size);
        across(&box->middle, back, slope == 1, size, box->slab, size, box->halves);
        if (back) collect_rows(box, modes, rows, slope == 2, box->slab, size);
        else unfold(box, half, width, planes, 2 * width);
    }
}

/* Sample the fields of `in`, let `operate` turn them into those of `out`, and add their modes. */
ROUTINE through_grid(const struct box *box, const struct side *in, pointwise *operate,
                     const void *context, const struct side *out) {
    for (int n = 0; n < in->count; n++) lift(box, 0, in->modes[n], in->slopes[n], box->planes[n]);
    for (long start = 0; start < box->plane; start += box->chunk) {
        long width = box->plane - start < box->chunk ? box->plane - start : box->chunk;
        long half = box->first.half * width;
        for (int n = 0; n < in->count; n++) {
            real *halves[] = {box->fields[n], box->fields[n] + half};
            across(&box->first, 0, !in->slopes[n], width, box->planes[n] + start, box->plane, halves);
            fold_in_place(box->fields[n], half);
        }
        operate(context, box->fields, 2 * box->first.half * start, 2 * half);
        for (int n = 0; n < out->count; n++) {
            real *halves[] = {box->fields[n], box->fields[n] + half};
            fold_in_place(box->fields[n], half);
            across(&box->first, 1, !out->slopes[n], width, box->planes[n] + start, box->plane, halves);
        }
    }
    for (int n = 0; n < out->count; n++) lift(box, 1, out->modes[n], out->slopes[n], box->planes[n]);
}

static struct side plain(real *modes) { return (struct side){1, {PLAIN}, {modes}}; }

/* The derivatives along each axis and, if there is one `more`, the field itself. */
static struct side gradient(const struct box *box, real *modes, int more) {
    struct side side = {box->axes + more, {0, 1, 2}, {modes, modes, modes, modes}};
    side.slopes[box->axes] = PLAIN;
    return side;
}

ROUTINE sort(const struct box *box, const real *modes, real *sorted) {
    for (long i = 0; i < box->count; i++) sorted[box->place[i]] = modes[i];
}

ROUTINE unsort(const struct box *box, const real *sorted, real factor, real *modes) {
    for (long i = 0; i < box->count; i++) modes[i] = factor * sorted[box->place[i]];
}

static real *cleared(const struct box *box, real *sorted) {
    return memset(sorted, 0, box->sorted * sizeof(real));
}
