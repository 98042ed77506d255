#define Py_LIMITED_API 0x03090000
#include <Python.h>

#include "runtime/python/probes.h"
#include "zygote/recorder.h"

/* Copies a str, or writes an empty string. */
static void copy_name(PyObject *name, char to[static NOTES_NAME_SIZE]) {
    PyObject *bytes =
        name && PyUnicode_Check(name) ? PyUnicode_AsEncodedString(name, "utf-8", "replace") : NULL;
    (void)snprintf(to, NOTES_NAME_SIZE, "%s", bytes ? PyBytes_AsString(bytes) : "");
    Py_XDECREF(bytes);
    PyErr_Clear();
}

/* With None, all are read. */
static PyObject *note_variable(PyObject *self, PyObject *name) {
    if (name == Py_None)
        recorder_note(NOTE_ALL_VARIABLES, "");
    else if (PyBytes_Check(name))
        recorder_note(NOTE_VARIABLE, PyBytes_AsString(name));
    Py_RETURN_NONE;
}

static PyObject *note_arguments(PyObject *self, PyObject *beyond_name) {
    if (beyond_name == Py_False)
        recorder_note(NOTE_PROGRAM_NAME, "sys.argv[0]");
    else
        recorder_note(NOTE_REFUSAL, "looks at the arguments (sys.argv)");
    Py_RETURN_NONE;
}

static PyObject *set_searching(PyObject *self, PyObject *searching) {
    if (recorder_notes())
        recorder_notes()->searching = searching == Py_True;
    Py_RETURN_NONE;
}

/* The observer would only know that the interpreter asks. This knows the module. */
static PyObject *noting_getpid(PyObject *self, PyObject *unused) {
    char name[NOTES_NAME_SIZE];

    if (recorder_notes()) {
        PyObject *globals = PyEval_GetGlobals();
        copy_name(globals ? PyDict_GetItemString(globals, "__name__") : NULL, name);
        recorder_note(NOTE_PID, *name ? name : "unknown code");
    }
    return PyLong_FromLong(getpid());
}

/* Calls `self`, which imports the module that the first argument names. */
static PyObject *import_and_name(PyObject *self, PyObject *arguments) {
    Notes *notes = recorder_notes();
    char importer[NOTES_NAME_SIZE];

    if (!notes || PyTuple_Size(arguments) < 1)
        return PyObject_CallObject(self, arguments);

    memcpy(importer, notes->module, sizeof(importer));
    copy_name(PyTuple_GetItem(arguments, 0), notes->module);
    PyObject *module = PyObject_CallObject(self, arguments);
    if (recorder_notes() == notes)
        memcpy(notes->module, importer, sizeof(importer));
    return module;
}

static PyObject *naming(PyObject *self, PyObject *import) {
    static PyMethodDef method = { "_find_and_load_unlocked", import_and_name, METH_VARARGS };
    return PyCFunction_New(&method, import);
}

/* For a list, and a subclass of list that adds no members. Python allows no assignment to a list's __class__.
 * The subclass outlives the change, so its reference count can be left alone. */
static PyObject *set_type(PyObject *self, PyObject *arguments) {
    PyObject *list, *type;

    if (!PyArg_ParseTuple(arguments, "O!O!", &PyList_Type, &list, &PyType_Type, &type))
        return NULL;
    Py_SET_TYPE(list, (PyTypeObject *)type);
    Py_RETURN_NONE;
}

PyObject *python_probes_new(void) {
    static PyMethodDef methods[] = {
        { "note_variable", note_variable, METH_O },
        { "note_arguments", note_arguments, METH_O },
        { "set_searching", set_searching, METH_O },
        { "getpid", noting_getpid, METH_NOARGS },
        { "naming", naming, METH_O },
        { "set_type", set_type, METH_VARARGS },
    };
    PyObject *probes = PyDict_New(), *posix = PyUnicode_FromString("posix");

    for (size_t i = 0; probes && i < ELEMENTSOF(methods); i++) {
        PyObject *function = posix ? PyCFunction_NewEx(&methods[i], NULL, posix) : NULL;
        if (!function || PyDict_SetItemString(probes, methods[i].ml_name, function) < 0)
            return NULL;
    }
    return probes;
}
