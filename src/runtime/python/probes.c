#include "runtime/python/probes.h"

#include <sys/resource.h>
#include <unistd.h>

#include "base/strv.h"
#include "runtime/python/sharing.h"
#include "zygote/environ-trap.h"
#include "zygote/stack.h"

#define TRACE_CALL 0
#define TRACE_RETURN 3

/* A tracer of the program's sees none of our code, and ours is not slowed down by following calls. */
static PyObject *call_untraced(PyObject *function, PyObject *arguments, PyObject *keywords) {
    PyThreadState *state = PyThreadState_EnterTracing ? PyThreadState_Get() : NULL;

    if (state)
        PyThreadState_EnterTracing(state);
    PyObject *result = PyObject_Call(function, arguments, keywords);
    if (state)
        PyThreadState_LeaveTracing(state);
    return result;
}

/* No Python frame of ours is on the stack while the function runs, so none shows in a traceback or counts
 * for the level of a warning. */
static PyObject *call_around(PyObject *parts, PyObject *arguments, PyObject *keywords) {
    PyObject *after = PyTuple_GetItem(parts, 2), *type, *value, *traceback;

    PyObject *result = call_untraced(PyTuple_GetItem(parts, 1), arguments, keywords);
    if (result != Py_None)
        return result;
    Py_DECREF(result);

    result = PyObject_Call(PyTuple_GetItem(parts, 0), arguments, keywords);
    if (after == Py_None)
        return result;

    PyErr_Fetch(&type, &value, &traceback);
    PyObject *outcome = PyTuple_Pack(1, result ?: Py_None);
    PyObject *ignored = outcome ? call_untraced(after, outcome, NULL) : NULL;
    Py_XDECREF(outcome);
    if (ignored) {
        Py_DECREF(ignored);
        PyErr_Restore(type, value, traceback);
        return result;
    }
    Py_XDECREF(result);
    Py_XDECREF(type);
    Py_XDECREF(value);
    Py_XDECREF(traceback);
    return NULL;
}

/* around(function, before, after) is called like the function, and has its name. */
static PyObject *around(PyObject *self, PyObject *parts) {
    PyObject *function, *before, *after;
    if (!PyArg_ParseTuple(parts, "OOO", &function, &before, &after))
        return NULL;

    PyObject *name = PyObject_GetAttrString(function, "__name__");
    PyObject *module = name ? PyObject_GetAttrString(function, "__module__") : NULL;
    PyObject *bytes = module ? PyUnicode_AsUTF8String(name) : NULL;
    Py_XDECREF(name);
    /* There are few, and each may be kept for good. */
    PyMethodDef *method = bytes ? PyMem_Malloc(sizeof(*method)) : NULL;
    if (!method)
        return bytes ? PyErr_NoMemory() : NULL;

    *method = (PyMethodDef){ PyBytes_AsString(bytes), (PyCFunction)(void (*)(void))call_around,
                             METH_VARARGS | METH_KEYWORDS };
    return PyCFunction_NewEx(method, parts, module);
}

static PyObject *as_method(PyObject *self, PyObject *function) {
    return PyInstanceMethod_New(function);
}

static PyObject *calls;

static int on_profile_event(PyObject *unused, PyFrameObject *frame, int event, PyObject *argument) {
    stack_wipe();
    if (event == TRACE_RETURN)
        return sharing_on_return(frame);
    if (event != TRACE_CALL || !calls)
        return 0;

    PyObject *code = (PyObject *)PyFrame_GetCode(frame), *key = PyLong_FromVoidPtr(code);
    int r = key ? PyDict_Contains(calls, key) : -1;
    if (r == 0) {
        PyObject *entry = PyTuple_Pack(2, code, PyEval_GetGlobals() ?: PyEval_GetBuiltins());
        r = entry ? PyDict_SetItem(calls, key, entry) : -1;
        Py_XDECREF(entry);
    }
    Py_XDECREF(key);
    Py_DECREF(code);
    return r < 0 ? -1 : sharing_on_call(frame);
}

/* Puts each function that this thread runs into a dict, with its globals. The dict must outlive that. */
static PyObject *follow_calls(PyObject *self, PyObject *dict) {
    calls = dict == Py_None ? NULL : dict;
    PyEval_SetProfile(calls ? on_profile_event : NULL, NULL);
    Py_RETURN_NONE;
}

/* For a list or a dict, and a subclass that adds no members. Python allows no assignment to their __class__.
 */
static PyObject *set_type(PyObject *self, PyObject *arguments) {
    PyObject *object, *type;

    if (!PyArg_ParseTuple(arguments, "OO!", &object, &PyType_Type, &type))
        return NULL;
    Py_INCREF(type);
    Py_SET_TYPE(object, (PyTypeObject *)type);
    Py_RETURN_NONE;
}

/* Unlike vars(), this runs none of the object's code. */
static PyObject *get_namespace(PyObject *self, PyObject *object) {
    PyObject *dict = PyType_Check(object) ? NULL : PyObject_GenericGetDict(object, NULL);
    if (dict && PyDict_CheckExact(dict))
        return dict;
    Py_XDECREF(dict);
    PyErr_Clear();
    Py_RETURN_NONE;
}

/* The bytes of an object that is written in C, up to the size of that base type. */
static PyObject *get_bytes(PyObject *self, PyObject *arguments) {
    PyObject *object;
    Py_ssize_t size;

    if (!PyArg_ParseTuple(arguments, "On", &object, &size))
        return NULL;
    return PyBytes_FromStringAndSize((const char *)(object + 1), size - (Py_ssize_t)sizeof(*object));
}

/* Up to Python 3.13, a dict has a number that changes whenever the dict does (PEP 509). */
static bool dicts_have_versions;

static uint64_t version_of(PyObject *dict) {
    uint64_t version;
    memcpy(&version, (const char *)dict + sizeof(PyObject) + sizeof(Py_ssize_t), sizeof(version));
    return version;
}

static bool test_versions(void) {
    PyObject *dict = PyDict_New();
    bool works = dict && PyDict_SetItem(dict, Py_None, Py_True) == 0;
    uint64_t first = works ? version_of(dict) : 0;

    works = works && PyDict_SetItem(dict, Py_None, Py_False) == 0 && version_of(dict) != first;
    Py_XDECREF(dict);
    return works;
}

static bool has_same_items(PyObject *value, PyObject *copy) {
    if (PyList_Check(value)) {
        Py_ssize_t size = PyList_Size(value), at = 0;
        while (at < size && size == PyList_Size(copy) &&
               PyList_GetItem(value, at) == PyList_GetItem(copy, at))
            at++;
        return at == size && size == PyList_Size(copy);
    }
    if (!PyDict_Check(value))
        return PySet_Size(value) == PySet_Size(copy);

    PyObject *keys[2], *items[2];
    Py_ssize_t places[2] = {};
    bool same = PyDict_Size(value) == PyDict_Size(copy);
    while (same && PyDict_Next(value, &places[0], &keys[0], &items[0]) &&
           PyDict_Next(copy, &places[1], &keys[1], &items[1]))
        same = keys[0] == keys[1] && items[0] == items[1];
    return same;
}

/* A known version with all bits set means that this dict's is not to be trusted. */
static bool has_changed(PyObject *value, PyObject *copy, char *known_version) {
    bool is_trusted =
        dicts_have_versions && memcmp(known_version, &(uint64_t){ UINT64_MAX }, sizeof(uint64_t)) != 0;
    uint64_t version = is_trusted && PyDict_Check(value) ? version_of(value) : 0;

    if (version != 0 && memcmp(known_version, &version, sizeof(version)) == 0)
        return false;
    if (!has_same_items(value, copy))
        return true;
    if (version != 0)
        memcpy(known_version, &version, sizeof(version));
    return false;
}

/* Returns the places of the dicts, lists and sets that differ from their copies. A set is judged by its size.
 * With a mask, it looks only at those whose bits are set. */
static PyObject *find_changed(PyObject *self, PyObject *arguments) {
    PyObject *values, *copies, *table, *mask = NULL;

    if (!PyArg_ParseTuple(arguments, "O!O!Y|S", &PyList_Type, &values, &PyList_Type, &copies, &table, &mask))
        return NULL;
    Py_ssize_t n_values = PyList_Size(values);
    if (PyList_Size(copies) != n_values ||
        PyByteArray_Size(table) != n_values * (Py_ssize_t)sizeof(uint64_t) ||
        (mask && PyBytes_Size(mask) * 8 < n_values))
        return PyErr_Format(PyExc_ValueError, "the tables differ in length");

    PyObject *changed = PyList_New(0);
    const char *bits = mask ? PyBytes_AsString(mask) : NULL;
    char *versions = PyByteArray_AsString(table);
    for (Py_ssize_t i = 0; changed && i < n_values; i++) {
        if ((bits && !mask_has_bit(bits, i)) ||
            !has_changed(PyList_GetItem(values, i), PyList_GetItem(copies, i),
                         versions + i * (Py_ssize_t)sizeof(uint64_t)))
            continue;
        PyObject *place = PyLong_FromSsize_t(i);
        if (!place || PyList_Append(changed, place) < 0)
            Py_CLEAR(changed);
        Py_XDECREF(place);
    }
    return changed;
}

static int append_pair(PyObject *list, PyObject *key, PyObject *item) {
    PyObject *pair = PyTuple_Pack(2, key, item);
    int r = pair ? PyList_Append(list, pair) : -1;
    Py_XDECREF(pair);
    return r;
}

/* Returns a list of the items of each dict, without those that both have in the same place. */
static PyObject *compare_dicts(PyObject *self, PyObject *arguments) {
    PyObject *dicts[2];
    Py_ssize_t places[2] = {};

    if (!PyArg_ParseTuple(arguments, "O!O!", &PyDict_Type, &dicts[0], &PyDict_Type, &dicts[1]))
        return NULL;
    PyObject *lists = Py_BuildValue("[][]");
    for (bool has_more = true; lists && has_more;) {
        PyObject *keys[2] = {}, *items[2] = {};
        for (int i = 0; i < 2; i++)
            (void)PyDict_Next(dicts[i], &places[i], &keys[i], &items[i]);
        has_more = keys[0] || keys[1];
        if (keys[0] == keys[1] && items[0] == items[1])
            continue;

        /* An allocation may start a collection, whose finalizers could change the dicts. */
        for (int i = 0; i < 2; i++) {
            Py_XINCREF(keys[i]);
            Py_XINCREF(items[i]);
        }
        for (int i = 0; i < 2; i++) {
            if (lists && keys[i] && append_pair(PyTuple_GetItem(lists, i), keys[i], items[i]) < 0)
                Py_CLEAR(lists);
            Py_XDECREF(keys[i]);
            Py_XDECREF(items[i]);
        }
    }
    return lists;
}

static PyObject *get_environment(PyObject *self, PyObject *unused) {
    PyObject *entries = PyTuple_New((Py_ssize_t)strv_length(environ));

    STRV_FOREACH(entry, environ) {
        PyObject *bytes = entries ? PyBytes_FromString(environ_trap_avoid(*entry)) : NULL;
        if (!bytes || PyTuple_SetItem(entries, entry - environ, bytes) < 0) {
            Py_XDECREF(entries);
            return NULL;
        }
    }
    return entries;
}

static PyObject *get_variable(PyObject *self, PyObject *name) {
    const char *text = PyBytes_AsString(name);
    return text ? Py_BuildValue("y", env_get(environ, text)) : NULL;
}

static PyObject *get_limit(PyObject *self, PyObject *number) {
    struct rlimit limit = {};
    (void)getrlimit((int)PyLong_AsLong(number), &limit);
    return Py_BuildValue("KK", (unsigned long long)limit.rlim_cur, (unsigned long long)limit.rlim_max);
}

int probes_add(PyObject *module) {
    static PyMethodDef methods[] = {
        { "around", around, METH_VARARGS },
        { "as_method", as_method, METH_O },
        { "follow_calls", follow_calls, METH_O },
        { "set_type", set_type, METH_VARARGS },
        { "namespace", get_namespace, METH_O },
        { "bytes_of", get_bytes, METH_VARARGS },
        { "find_changed", find_changed, METH_VARARGS },
        { "compare_dicts", compare_dicts, METH_VARARGS },
        { "environment", get_environment, METH_NOARGS },
        { "variable", get_variable, METH_O },
        { "limit", get_limit, METH_O },
        {},
    };

    dicts_have_versions = test_versions();
    return PyModule_AddFunctions(module, methods);
}
