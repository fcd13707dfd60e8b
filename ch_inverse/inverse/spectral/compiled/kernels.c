/* The fast path of the plain equation: its right-hand side, tangent and adjoint, which the tests hold
   to those that are generated from physics/. Also products with a weight. */
#include "transforms.h"

/* What a recorded evaluation keeps on the grid, in this order. FORCE has one field an axis. */
enum { CELL, FRACTION, MOBILITY, MOBILITY_SLOPE, CURVATURE, FORCE };

/* A cell's number takes the place of a real one. */
typedef __typeof__(_Generic((real)0, float: 0, default: 0LL)) whole __attribute__((may_alias));

struct equation {
    const struct box *box;
    long entries;
    real density;
    const real *squares;
    const real *table; /* [b or f][entry][value, rise] */
    real *between;     /* From the first pass over the grid to the second. */
};

struct call {
    const struct equation *equation;
    real *tape;
    long passing; /* Nothing is recorded, so all chunks share their place in the tape. */
    const real *changes[2]; /* Tables like those of the equation, or none where they are zero. */
};

#define TAPE(name) \
    (call->tape + (name) * equation->box->points + (call->passing && name != MOBILITY ? 0 : offset))
#define POINTWISE(name) \
    static void name(const void *context, real *const *fields, long offset, long count)
#define UNPACK \
    const struct call *call = context; \
    const struct equation *equation = call->equation; \
    real *between = equation->between + offset

/* Interpolate one table. Its rises are kept if `slopes` is given. */
ROUTINE look_up(const real *restrict table, const whole *restrict cell, const real *restrict fraction,
                long count, real *restrict values, real *restrict slopes, real density) {
    enum { BATCH = 256 };
    for (long start = 0; start < count; start += BATCH) {
        long size = count - start < BATCH ? count - start : BATCH;
        real found[BATCH][2];
        UNROLLED for (long i = 0; i < size; i++)
            memcpy(found[i], table + 2 * cell[start + i], sizeof found[i]);
        const real *share = fraction + start;
        if (slopes)
            for (long i = 0; i < size; i++) {
                values[start + i] = found[i][0] + share[i] * found[i][1];
                slopes[start + i] = density * found[i][1];
            }
        else
            for (long i = 0; i < size; i++) values[start + i] += found[i][0] + share[i] * found[i][1];
    }
}

POINTWISE(material) {
    UNPACK;
    whole *restrict cell = (whole *)TAPE(CELL);
    real *restrict fraction = TAPE(FRACTION), *restrict u = fields[0];
    real density = equation->density, last = equation->entries - 1;
    for (long i = 0; i < count; i++) {
        real position = u[i] * density + (density + 1), inside = position > 0 ? position : 0;
        cell[i] = (int)(inside < last ? inside : last);
        fraction[i] = position - cell[i];
    }
    real *values[] = {TAPE(MOBILITY), fields[0]};
    for (int row = 0; row < 2; row++)
        look_up(equation->table + 2 * row * equation->entries, cell, fraction, count, values[row],
                TAPE(MOBILITY_SLOPE + row), density);
}

POINTWISE(flux) {
    UNPACK;
    long axes = equation->box->axes;
    const real *mobility = TAPE(MOBILITY);
    for (int axis = 0; axis < axes; axis++) {
        real *field = fields[axis], *force = TAPE(FORCE + axis);
        EACH_VECTOR(i, count) AT(force + i) = AT(field + i), AT(field + i) *= AT(mobility + i);
    }
}

POINTWISE(linear_material) {
    UNPACK;
    real *u = fields[0], *parts[] = {between, u};
    const real *mobility = TAPE(MOBILITY_SLOPE), *curvature = TAPE(CURVATURE);
    EACH_VECTOR(i, count) AT(between + i) = AT(mobility + i) * AT(u + i), AT(u + i) *= AT(curvature + i);
    for (int row = 0; row < 2; row++)
        if (call->changes[row])
            look_up(call->changes[row], (whole *)TAPE(CELL), TAPE(FRACTION), count, parts[row], 0, 0);
}

POINTWISE(linear_flux) {
    UNPACK;
    long axes = equation->box->axes;
    const real *mobility = TAPE(MOBILITY);
    for (int axis = 0; axis < axes; axis++) {
        real *field = fields[axis], *force = TAPE(FORCE + axis);
        EACH_VECTOR(i, count)
            AT(field + i) = AT(field + i) * AT(mobility + i) + AT(between + i) * AT(force + i);
    }
}

POINTWISE(adjoint_flux) {
    UNPACK;
    long axes = equation->box->axes;
    const real *mobility = TAPE(MOBILITY), *slope = TAPE(MOBILITY_SLOPE), *force = TAPE(FORCE);
    EACH_VECTOR(i, count) {
        vector work = {0};
        for (int axis = 0; axis < axes; axis++) {
            work += AT(fields[axis] + i) * AT(force + axis * equation->box->points + i);
            AT(fields[axis] + i) *= AT(mobility + i);
        }
        AT(between + i) = work * AT(slope + i);
    }
}

POINTWISE(adjoint_material) {
    UNPACK;
    real *field = fields[0], *curvature = TAPE(CURVATURE);
    EACH_VECTOR(i, count) AT(field + i) = AT(field + i) * AT(curvature + i) + AT(between + i);
}

POINTWISE(scale) {
    const real *weight = (const real *)context + offset;
    EACH_VECTOR(i, count) AT(fields[0] + i) *= AT(weight + i);
}

struct product {
    const struct box *box;
    long count;
    const real *factor, *parts;
};

POINTWISE(multiplied) {
    const struct product *product = context;
    for (int n = 0; n < product->count; n++) {
        const real *factor = product->factor + offset;
        const real *part = product->parts + n * product->box->points + offset;
        EACH_VECTOR(i, count) AT(fields[n] + i) = AT(factor + i) * AT(part + i);
    }
}

static real *bent(const struct equation *equation, const real *from, real *to) {
    EACH_VECTOR(i, equation->box->sorted) AT(to + i) = AT(equation->squares + i) * AT(from + i);
    return to;
}

/* From u to the chemical potential, to which `forcing` is added, and on to the rate of change. */
ROUTINE onwards(const struct call *call, pointwise *inner, pointwise *outer, const real *state,
                const real *forcing, real *result) {
    const struct box *box = call->equation->box;
    real *own = box->modes[0], *chemical = box->modes[1];
    sort(box, state, own);
    struct side in = plain(own), out = plain(bent(call->equation, own, chemical));
    for (long i = 0; forcing && i < box->count; i++) chemical[box->place[i]] += forcing[i];
    through_grid(box, &in, inner, call, &out);
    in = gradient(box, chemical, 0), out = gradient(box, cleared(box, own), 0);
    through_grid(box, &in, outer, call, &out);
    unsort(box, own, -1, result);
}

void rate(const struct equation *equation, real *tape, const real *state, real *result,
          const real *forcing, long record) {
    onwards(&(struct call){equation, tape, !record}, material, flux, state, forcing, result);
}

/* `changes` holds two tables for each state. Those from `first` up to `end` have a `forcing`. */
void linear_rates(const struct equation *equation, real *tape, long count, const real *states,
                  real *results, const real **changes, const real *forcing, long first, long end) {
    long size = equation->box->count;
    for (long n = 0; n < count; n++) {
        struct call call = {equation, tape};
        if (changes) memcpy(call.changes, changes + 2 * n, sizeof call.changes);
        const real *own = first <= n && n < end ? forcing + (n - first) * size : 0;
        onwards(&call, linear_material, linear_flux, states + n * size, own, results + n * size);
    }
}

/* If `on_forcing` is given, it receives the transposed derivative by the forcing. */
void adjoint_rates(const struct equation *equation, real *tape, long count, const real *states,
                   real *results, real *on_forcing) {
    const struct box *box = equation->box;
    const struct call call = {equation, tape};
    real *own = box->modes[0], *chemical = box->modes[1];
    for (; count--; states += box->count, results += box->count) {
        sort(box, states, own);
        struct side in = gradient(box, own, 0);
        struct side out = gradient(box, cleared(box, chemical), 0);
        through_grid(box, &in, adjoint_flux, &call, &out);
        if (on_forcing) unsort(box, chemical, -1, on_forcing), on_forcing += box->count;
        in = plain(chemical), out = plain(bent(equation, chemical, own));
        through_grid(box, &in, adjoint_material, &call, &out);
        unsort(box, own, -1, results);
    }
}

/* `fields` is [batch][weight][mode]: each has the weight of its place in the batch. */
void weigh(const struct box *box, const real *weights, long period, long count, const real *fields,
           real *results) {
    for (long place = 0; place < period; place++)
        for (long n = place; n < count; n += period) {
            sort(box, fields + n * box->count, box->modes[0]);
            struct side in = plain(box->modes[0]), out = plain(cleared(box, box->modes[1]));
            through_grid(box, &in, scale, weights + place * box->points, &out);
            unsort(box, box->modes[1], 1, results + n * box->count);
        }
}

/* The means of factor (flux . grad e + source e) for each mode e. Either part may be missing. */
void test(const struct box *box, const real *factor, const real *parts, long count, real *result) {
    real *sum = cleared(box, box->modes[0]);
    struct side in = {0}, out = count == 1 ? plain(sum) : gradient(box, sum, count - box->axes);
    through_grid(box, &in, multiplied, &(struct product){box, count, factor, parts}, &out);
    unsort(box, sum, 1, result);
}
