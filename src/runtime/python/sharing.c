#include "runtime/python/sharing.h"

#include "base/hashmap.h"
#include "zygote/recorder.h"

#define DEPTH_MAX 64
/* What is known of a module, besides its sources. */
#define IS_KNOWN (1U << SOURCES_COUNT)
#define IS_IMPORTER (IS_KNOWN << 1)

static struct {
    char *const *entries;
    PyObject *reseed, *name_key;
    Hashmap modules; /* by the address of a name, which is kept alive */
    struct {
        PyFrameObject *frame;
        unsigned sources; /* from before the frame */
    } stack[DEPTH_MAX];
    size_t depth;
    PyObject *callbacks, *callback; /* gc.callbacks, and ours in it */
} sharing;

void sharing_begin(char *const *entries, PyObject *reseed) {
    if (entries != sharing.entries)
        hashmap_done(&sharing.modules);
    sharing.entries = entries;
    sharing.reseed = reseed;
    sharing.name_key = sharing.name_key ?: PyUnicode_InternFromString("__name__");
}

static unsigned look_up(PyObject *name) {
    unsigned facts = (unsigned)(uintptr_t)hashmap_get(&sharing.modules, (uintptr_t)name);
    if (facts != 0)
        return facts;

    PyObject *bytes = PyUnicode_Check(name) ? PyUnicode_AsEncodedString(name, "utf-8", "replace") : NULL;
    const char *text = bytes ? PyBytes_AsString(bytes) : "";
    facts = IS_KNOWN | fork_aware_sources(sharing.entries, text) |
            (streq(text, "importlib._bootstrap") || streq(text, "_frozen_importlib") ? IS_IMPORTER : 0);
    Py_XDECREF(bytes);
    PyErr_Clear();
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    if (hashmap_put(&sharing.modules, (uintptr_t)name, (void *)(uintptr_t)facts) >= 0)
        Py_INCREF(name);
    return facts;
}

static int share(unsigned sources) {
    Pairing *pairing = &recorder_notes()->pairing;
    const bool changes_chance = (pairing->alike ^ sources) & 1U << SOURCE_RANDOM;

    pairing->alike = sources;
    if (!changes_chance)
        return 0;
    pairing->is_renewing = true;
    PyObject *result = PyObject_CallNoArgs(sharing.reseed);
    pairing->is_renewing = false;
    Py_XDECREF(result);
    return result ? 0 : -1;
}

/* What a listed module calls is shared too, but not what it imports. */
int sharing_on_call(PyFrameObject *frame) {
    PyObject *globals = sharing.name_key && recorder_notes() ? PyEval_GetGlobals() : NULL;
    PyObject *name = globals ? PyDict_GetItem(globals, sharing.name_key) : NULL;
    if (!name || sharing.depth == DEPTH_MAX)
        return 0;

    const unsigned facts = look_up(name), before = recorder_notes()->pairing.alike;
    const unsigned sources = facts & IS_IMPORTER ? 0 : before | (facts & SOURCES_ALL);
    if (sources == before)
        return 0;
    sharing.stack[sharing.depth].frame = frame;
    sharing.stack[sharing.depth++].sources = before;
    return share(sources);
}

int sharing_on_return(PyFrameObject *frame) {
    if (sharing.depth == 0 || sharing.stack[sharing.depth - 1].frame != frame)
        return 0;
    return share(sharing.stack[--sharing.depth].sources);
}

static PyObject *on_collection(PyObject *self, PyObject *arguments) {
    static unsigned before;
    Pairing *pairing = &recorder_notes()->pairing;

    if (PyUnicode_CompareWithASCIIString(PyTuple_GetItem(arguments, 0), "start") == 0)
        before = atomic_fetch_or(&pairing->alike, 1U << SOURCE_CLOCK);
    else
        pairing->alike = before;
    Py_RETURN_NONE;
}

int sharing_begin_collections(void) {
    static PyMethodDef method = { "on_collection", on_collection, METH_VARARGS };
    PyObject *gc = sharing.callbacks ? NULL : PyImport_ImportModule("gc");

    if (gc) {
        sharing.callbacks = PyObject_GetAttrString(gc, "callbacks");
        sharing.callback = PyCFunction_New(&method, NULL);
        Py_DECREF(gc);
    }
    return sharing.callbacks && sharing.callback ? PyList_Append(sharing.callbacks, sharing.callback) : -1;
}

void sharing_end_collections(void) {
    if (sharing.callbacks)
        Py_XDECREF(PyObject_CallMethod(sharing.callbacks, "remove", "O", sharing.callback));
    PyErr_Clear();
}
