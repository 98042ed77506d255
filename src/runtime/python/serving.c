#include "runtime/python/serving.h"

#include "base/macro.h"
#include "runtime/python/probes.h"
#include "zygote/misfits.h"

/* The entries of sys.modules: names and modules in turn, and for each pair its record's bit as a uint32_t. */
typedef struct Entries {
    PyObject *pairs;
    const char *indexes;
    Py_ssize_t n_entries;
} Entries;

static bool read_entries(PyObject *pairs, PyObject *indexes, Entries *ret) {
    *ret = (Entries){ pairs, PyBytes_AsString(indexes), PyTuple_Size(pairs) / 2 };
    if (PyBytes_Size(indexes) == ret->n_entries * (Py_ssize_t)sizeof(uint32_t))
        return true;
    PyErr_Format(PyExc_ValueError, "the tables differ in length");
    return false;
}

static bool is_in(const Entries *entries, Py_ssize_t at, PyObject *mask) {
    uint32_t index;
    memcpy(&index, entries->indexes + at * (Py_ssize_t)sizeof(index), sizeof(index));
    return index / 8 < (size_t)PyBytes_Size(mask) && mask_has_bit(PyBytes_AsString(mask), index);
}

/* Returns a name that sys.modules has another module for: one of the batch, or an older one, which must
 * also be there. */
static PyObject *find_displaced(PyObject *self, PyObject *arguments) {
    PyObject *pairs, *indexes, *batch, *older, *modules = PyImport_GetModuleDict();
    Entries entries;

    if (!PyArg_ParseTuple(arguments, "O!SSS", &PyTuple_Type, &pairs, &indexes, &batch, &older) ||
        !read_entries(pairs, indexes, &entries))
        return NULL;

    for (Py_ssize_t i = 0; i < entries.n_entries; i++) {
        bool is_new = is_in(&entries, i, batch);
        if (!is_new && !is_in(&entries, i, older))
            continue;
        PyObject *name = PyTuple_GetItem(pairs, 2 * i), *module = PyDict_GetItem(modules, name);
        if (module != PyTuple_GetItem(pairs, 2 * i + 1) && (module || !is_new))
            return Py_BuildValue("O", name);
    }
    Py_RETURN_NONE;
}

static PyObject *install(PyObject *self, PyObject *arguments) {
    PyObject *pairs, *indexes, *batch, *modules = PyImport_GetModuleDict();
    Entries entries;

    if (!PyArg_ParseTuple(arguments, "O!SS", &PyTuple_Type, &pairs, &indexes, &batch) ||
        !read_entries(pairs, indexes, &entries))
        return NULL;

    for (Py_ssize_t i = 0; i < entries.n_entries; i++) {
        PyObject *name = is_in(&entries, i, batch) ? PyTuple_GetItem(pairs, 2 * i) : NULL;
        if (name && !PyDict_GetItem(modules, name) &&
            PyDict_SetItem(modules, name, PyTuple_GetItem(pairs, 2 * i + 1)) < 0)
            return NULL;
    }
    Py_RETURN_NONE;
}

/* Returns the union of the rows of a table, each of `width` bytes, whose bits are set in a mask. */
static PyObject *unite_rows(PyObject *self, PyObject *arguments) {
    PyObject *table, *mask;
    Py_ssize_t width;

    if (!PyArg_ParseTuple(arguments, "SnS", &table, &width, &mask))
        return NULL;
    if (width <= 0 || width % (Py_ssize_t)sizeof(uint64_t) != 0)
        return PyErr_Format(PyExc_ValueError, "the rows are not whole words");
    PyObject *result = PyBytes_FromStringAndSize(NULL, width);
    if (!result)
        return NULL;

    char *sum = memset(PyBytes_AsString(result), 0, (size_t)width);
    const char *row = PyBytes_AsString(table), *bits = PyBytes_AsString(mask);
    for (Py_ssize_t i = 0, n = MIN(PyBytes_Size(table) / width, PyBytes_Size(mask) * 8); i < n;
         i++, row += width)
        for (Py_ssize_t at = mask_has_bit(bits, i) ? 0 : width; at < width; at += sizeof(uint64_t)) {
            uint64_t words[2];
            memcpy(&words[0], sum + at, sizeof(*words));
            memcpy(&words[1], row + at, sizeof(*words));
            words[0] |= words[1];
            memcpy(sum + at, words, sizeof(*words));
        }
    return result;
}

/* Returns the items of a tuple whose bits are set in a mask, without a write to any of the others. */
static PyObject *select_items(PyObject *self, PyObject *arguments) {
    PyObject *items, *mask;

    if (!PyArg_ParseTuple(arguments, "O!S", &PyTuple_Type, &items, &mask))
        return NULL;
    PyObject *chosen = PyList_New(0);
    const char *bits = PyBytes_AsString(mask);
    for (Py_ssize_t i = 0, n = MIN(PyTuple_Size(items), PyBytes_Size(mask) * 8); chosen && i < n; i++)
        if (mask_has_bit(bits, i) && PyList_Append(chosen, PyTuple_GetItem(items, i)) < 0)
            Py_CLEAR(chosen);
    return chosen;
}

static PyObject *find_own_modules(PyObject *self, PyObject *preloaded) {
    PyObject *names = PyList_New(0), *name, *module;

    for (Py_ssize_t place = 0; names && PyDict_Next(PyImport_GetModuleDict(), &place, &name, &module);)
        if (PyDict_GetItem(preloaded, name) != module && PyList_Append(names, name) < 0)
            Py_CLEAR(names);
    return names;
}

static struct {
    PyObject *original; /* type.__subclasses__ */
    PyObject *indexes;  /* by a class's id, its bit in `revealed` */
    PyObject *revealed;
} classes;

static int is_hidden(PyObject *type) {
    PyObject *id = PyLong_FromVoidPtr(type);
    if (!id)
        return -1;

    PyObject *number = PyDict_GetItem(classes.indexes, id);
    Py_ssize_t index = number ? PyLong_AsSsize_t(number) : -1;
    Py_DECREF(id);
    return index >= 0 && index / 8 < PyByteArray_Size(classes.revealed) &&
           !mask_has_bit(PyByteArray_AsString(classes.revealed), index);
}

static PyObject *revealed_subclasses(PyObject *type, PyObject *unused) {
    PyObject *all = PyObject_CallFunctionObjArgs(classes.original, type, NULL);
    PyObject *shown = all ? PyList_New(0) : NULL;

    for (Py_ssize_t i = 0; shown && i < PyList_Size(all); i++) {
        PyObject *each = PyList_GetItem(all, i);
        int r = is_hidden(each);
        if (r < 0 || (r == 0 && PyList_Append(shown, each) < 0))
            Py_CLEAR(shown);
    }
    Py_XDECREF(all);
    return shown;
}

/* `members` are those of `type`. */
static PyObject *hide_subclasses(PyObject *self, PyObject *arguments) {
    static PyMethodDef method = { "__subclasses__", revealed_subclasses, METH_NOARGS,
                                  "__subclasses__($self, /)\n--\n\nReturn a list of immediate subclasses." };
    PyObject *members, *indexes, *revealed;

    if (!PyArg_ParseTuple(arguments, "O!O!Y", &PyDict_Type, &members, &PyDict_Type, &indexes, &revealed))
        return NULL;
    Py_INCREF(indexes);
    Py_INCREF(revealed);
    Py_XDECREF(classes.indexes);
    Py_XDECREF(classes.revealed);
    classes.indexes = indexes;
    classes.revealed = revealed;
    if (classes.original)
        Py_RETURN_NONE;

    classes.original = PyMapping_GetItemString(members, method.ml_name);
    PyObject *descriptor = classes.original ? PyDescr_NewMethod(&PyType_Type, &method) : NULL;
    if (!descriptor || PyDict_SetItemString(members, method.ml_name, descriptor) < 0)
        return NULL;
    PyType_Modified(&PyType_Type);
    Py_RETURN_NONE;
}

static PyObject *report_misfit(PyObject *self, PyObject *unused) {
    return PyBool_FromLong(misfits_report());
}

int serving_add(PyObject *module) {
    static PyMethodDef methods[] = {
        { "find_displaced", find_displaced, METH_VARARGS },
        { "install", install, METH_VARARGS },
        { "unite_rows", unite_rows, METH_VARARGS },
        { "select", select_items, METH_VARARGS },
        { "find_own_modules", find_own_modules, METH_O },
        { "hide_subclasses", hide_subclasses, METH_VARARGS },
        { "report_misfit", report_misfit, METH_NOARGS },
        {},
    };
    return PyModule_AddFunctions(module, methods);
}
