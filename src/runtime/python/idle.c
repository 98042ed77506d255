#include "runtime/python/idle.h"

#include "base/buffer.h"
#include "runtime/python/census.h"
#include "runtime/python/destructors.h"
#include "runtime/python/objects.h"
#include "runtime/python/package.h"
#include "runtime/python/trial.h"

/* A kind with fewer objects costs little to free, and is where a log or a connection would be. */
#define COMMON_MIN 100
#define REACH 256

/* The tests of objects take no context. */
static Buffer foreign_objects, common_kinds;

static int refuse_python(PyObject *unused, PyFrameObject *frame, int event, PyObject *argument) {
    _Exit(EXIT_FAILURE);
}

/* In a trial. */
static void free_all(void) {
    imprints_keep_heap();
    destructors_skip_idle();
    PyEval_SetProfile(refuse_python, NULL);
    if (!census_release_all() || trial_has_read_environment())
        _Exit(EXIT_FAILURE);
    PyEval_SetProfile(NULL, NULL);
    if (!PyObject_CallNoArgs(package_function("finish", "flush_preloaded")))
        _Exit(EXIT_FAILURE);
}

static bool add_foreign(PyObject *foreign) {
    buffer_append(&foreign_objects, (const void *)&foreign, sizeof(PyObject *));
    return true;
}

static void list_foreign(PyObject *referent, Imprint *unused) {
    (void)object_leads_to(referent, add_foreign, 0);
}

static int compare_kinds(const void *a, const void *b) {
    PyObject *first = *(PyObject *const *)a, *second = *(PyObject *const *)b;
    const uintptr_t x = object_kind(first), y = object_kind(second);

    return x != y ? (x > y) - (x < y) : (first > second) - (first < second);
}

static void find_common_kinds(void) {
    census_visit_edges(list_foreign);

    PyObject **each = (PyObject **)foreign_objects.data;
    const size_t n_objects = foreign_objects.size / sizeof(PyObject *);
    if (n_objects > 0)
        qsort((void *)each, n_objects, sizeof(PyObject *), compare_kinds);
    for (size_t i = 0, n_of_kind = 0; i < n_objects; i++) {
        const uintptr_t kind = object_kind(each[i]);

        if (i > 0 && each[i] == each[i - 1])
            continue;
        n_of_kind = i > 0 && kind == object_kind(each[i - 1]) ? n_of_kind + 1 : 1;
        if (kind != 0 && n_of_kind == COMMON_MIN)
            buffer_append(&common_kinds, &kind, sizeof(kind));
    }
    buffer_done(&foreign_objects);
}

static bool is_rare(PyObject *foreign) {
    for (size_t i = 0; i < common_kinds.size / sizeof(uintptr_t); i++)
        if (((const uintptr_t *)common_kinds.data)[i] == object_kind(foreign))
            return false;
    return true;
}

static bool is_or_holds_rare(PyObject *foreign) {
    return is_rare(foreign) || object_holds(foreign, is_rare);
}

typedef struct Path {
    Imprint *imprint;
    unsigned depth;
} Path;

/* Each object comes before those that it keeps alive, so that imprint_matches() reads none that is freed. */
static int imprint_path(PyObject *object, void *userdata) {
    const Path *path = userdata;
    size_t size;

    if (!object_leads_to(object, NULL, path->depth))
        return 0;
    const void *fields = object_fields(object, &size);
    imprint_add(path->imprint, fields, size, object_is_foreign(object) ? REACH : 0);
    if (!object_is_foreign(object))
        object_traverse(object, imprint_path, &(Path){ path->imprint, path->depth + 1 });
    return 0;
}

static void imprint_if_idle(PyObject *referent, Imprint *imprint) {
    if (!object_leads_to(referent, is_or_holds_rare, 0))
        (void)imprint_path(referent, &(Path){ imprint });
}

void idle_objects_find(void) {
    if (census_begin_rehearsal())
        find_common_kinds();
    if (common_kinds.size > 0 && destructors_try_after(free_all))
        census_visit_edges(imprint_if_idle);
    census_end_rehearsal();
    buffer_done(&common_kinds);
}
