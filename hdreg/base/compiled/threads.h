/* Sharing a kernel's work among the threads of one fit.
 *
 * A chunk is a whole number of the kernel's own blocks, so each sum is made in the same order
 * whatever the number of threads. Python's locks are the only thing asked of the platform. */
#include <Python.h>

#include "kernel_table.h"

#ifdef _MSC_VER
#define THREAD_LOCAL __declspec(thread)
#else
#define THREAD_LOCAL _Thread_local
#endif
#define LEAST_CHUNK 30000 /* cells; fewer take less time than handing them over */
#define MOST_COLUMNS 256
#define MOST_VECTORS 32

typedef struct {
    PyThread_type_lock start, done;
    Task task; /* NULL sends the helper home */
    void *job;
    ptrdiff_t first, stop;
} Helper;

static THREAD_LOCAL Helper *helpers;
static THREAD_LOCAL ptrdiff_t n_helpers;
static Kernels alone;

/* Most waits last microseconds, which is less than it takes to wake a thread. */
static void await_lock(PyThread_type_lock lock) {
    for (int i = 0; i < 20000; i++)
        if (PyThread_acquire_lock(lock, NOWAIT_LOCK)) return;
    PyThread_acquire_lock(lock, WAIT_LOCK);
}

static void serve(Helper *helper) {
    for (await_lock(helper->start); helper->task; await_lock(helper->start)) {
        helper->task(helper->job, helper->first, helper->stop);
        PyThread_release_lock(helper->done);
    }
}

static void run_chunks(Task task, void *job, ptrdiff_t count, ptrdiff_t block, double cells) {
    if (!n_helpers) {
        task(job, 0, count);
        return;
    }
    ptrdiff_t blocks = count / block, most = (ptrdiff_t)LEAST(2 * cells / LEAST_CHUNK, 1e6);
    ptrdiff_t parts = LEAST(LEAST(blocks, most), n_helpers + 1), stop = count;
    for (ptrdiff_t k = parts - 1; k > 0; k--) {
        Helper *helper = helpers + k - 1;
        helper->task = task, helper->job = job, helper->stop = stop;
        helper->first = stop = (blocks * k + parts / 2) / parts * block;
        PyThread_release_lock(helper->start);
    }
    ptrdiff_t engaged = n_helpers;
    n_helpers = 0; /* they are busy, should the task call a kernel */
    task(job, 0, stop);
    n_helpers = engaged;
    for (ptrdiff_t k = 1; k < parts; k++) await_lock(helpers[k - 1].done);
}

/* The arguments of any kernel. */
typedef struct {
    ptrdiff_t n, count;
    const void *columns, *given;
    void *out;
    const int64_t *ids;
    double factor;
} Call;

#define PART(name) static void name##_part(void *job, ptrdiff_t first, ptrdiff_t stop)
#define CALL ((Call *)job)
#define COLUMNS(type) ((const type **)CALL->columns)
#define IS_SMALL(cells) ((double)cells < LEAST_CHUNK || !n_helpers)

PART(dots) {
    alone.dots(CALL->n, stop - first, COLUMNS(double) + first, CALL->given,
               (double *)CALL->out + first);
}

static void shared_dots(ptrdiff_t n, ptrdiff_t count, const double **columns, const double *v,
                        double *out) {
    if (IS_SMALL(n * count)) alone.dots(n, count, columns, v, out);
    else run_chunks(dots_part, &(Call){n, count, columns, v, out}, count, 4, (double)n * count);
}

PART(short_dots) {
    const int16_t *matrix = CALL->columns;
    alone.short_dots(CALL->n, stop - first, CALL->ids ? CALL->ids + first : NULL,
                     matrix + (CALL->ids ? 0 : first * CALL->n), CALL->given, CALL->factor,
                     (double *)CALL->out + first);
}

static void shared_short_dots(ptrdiff_t n, ptrdiff_t count, const int64_t *ids,
                              const int16_t *matrix, const int16_t *v, double factor, double *out) {
    run_chunks(short_dots_part, &(Call){n, count, matrix, v, out, ids, factor}, count, 4,
               0.25 * n * count);
}

/* Sums of columns are shared by rows, and cross products by the columns on the right. */
#define COMBINE(name, Cell, Number, rows_a_cell, ...) \
    PART(name) { \
        const Cell *columns[MOST_COLUMNS]; \
        EACH(j, CALL->count) columns[j] = COLUMNS(Cell)[j] + first / rows_a_cell; \
        alone.name(stop - first, CALL->count, columns, CALL->given, \
                   (Number *)CALL->out + first __VA_ARGS__); \
    }
#define CROSS(name, Cell, Number) \
    PART(name) { \
        double *out[MOST_VECTORS]; \
        EACH(a, CALL->count) out[a] = ((double **)CALL->out)[a] + first; \
        alone.name(CALL->n, CALL->count, (const Number **)CALL->given, stop - first, \
                   COLUMNS(Cell) + first, out); \
    } \
    static void shared_##name(ptrdiff_t n, ptrdiff_t few, const Number **left, ptrdiff_t many, \
                              const Cell **right, double **out) { \
        double cells = (1 + few / 4.0) * n * many; \
        if (IS_SMALL(cells) || few > MOST_VECTORS) alone.name(n, few, left, many, right, out); \
        else run_chunks(name##_part, &(Call){n, few, right, left, out}, many, 12, cells); \
    }

COMBINE(combine, double, double, 1, )
COMBINE(packed_combine, int32_t, float, 2, , NULL)
CROSS(cross, double, double)
CROSS(packed_cross, int32_t, float)

static void shared_combine(ptrdiff_t n, ptrdiff_t count, const double **columns,
                           const double *coef, double *out) {
    if (IS_SMALL(n * count) || count > MOST_COLUMNS) alone.combine(n, count, columns, coef, out);
    else run_chunks(combine_part, &(Call){n, count, columns, coef, out}, n, 32, (double)n * count);
}

static void shared_packed_combine(ptrdiff_t n, ptrdiff_t count, const int32_t **columns,
                                  const float *coef, float *out, float *again) {
    if (IS_SMALL(n * count) || count > MOST_COLUMNS || again)
        alone.packed_combine(n, count, columns, coef, out, again);
    else run_chunks(packed_combine_part, &(Call){n, count, columns, coef, out}, n, 32,
                    1.0 * n * count);
}

/* The table of these kernels, with the long ones shared. */
static Kernels with_threads(const Kernels *kernels) {
    Kernels table = alone = *kernels;
    table.dots = shared_dots, table.short_dots = shared_short_dots;
    table.combine = shared_combine, table.packed_combine = shared_packed_combine;
    table.cross = shared_cross, table.packed_cross = shared_packed_cross;
    table.run_chunks = run_chunks;
    return table;
}
