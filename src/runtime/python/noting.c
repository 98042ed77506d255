#include "runtime/python/noting.h"

#include "zygote/environ-readers.h"
#include "zygote/recorder.h"

/* The kinds that Python code deals with. */
static const char *const kind_names[] = {
    [NOTE_VARIABLE] = "variable",
    [NOTE_ALL_VARIABLES] = "all variables",
    [NOTE_CWD] = "directory",
    [NOTE_TERMINAL] = "terminal",
    [NOTE_PROGRAM_NAME] = "program name",
    [NOTE_ATTRIBUTE] = "attribute",
    [NOTE_LIMIT] = "limit",
    [NOTE_SIGNAL] = "signal",
    [NOTE_REFUSAL] = "refusal",
};

/* Copies a str, or writes an empty string. */
static void copy_name(PyObject *name, char to[static NOTES_NAME_SIZE]) {
    PyObject *bytes =
        name && PyUnicode_Check(name) ? PyUnicode_AsEncodedString(name, "utf-8", "replace") : NULL;
    (void)snprintf(to, NOTES_NAME_SIZE, "%s", bytes ? PyBytes_AsString(bytes) : "");
    Py_XDECREF(bytes);
    PyErr_Clear();
}

static PyObject *add_note(PyObject *self, PyObject *arguments) {
    const char *kind;
    PyObject *text;

    if (!PyArg_ParseTuple(arguments, "sS", &kind, &text))
        return NULL;
    for (size_t i = NOTE_VARIABLE; i < ELEMENTSOF(kind_names); i++)
        if (streq_null(kind_names[i], kind))
            recorder_note((NoteKind)i, PyBytes_AsString(text));
    Py_RETURN_NONE;
}

/* Returns the kind, the text and the place of each note since the last call. */
static PyObject *take_notes(PyObject *self, PyObject *unused) {
    PyObject *list = PyList_New(0);

    environ_readers_note(false);
    for (Note note; list && recorder_take(&note);) {
        if (note.kind >= ELEMENTSOF(kind_names) || !kind_names[note.kind])
            continue;
        PyObject *entry =
            Py_BuildValue("syn", kind_names[note.kind], note.text, note.text - 1 - recorder_notes()->data);
        if (!entry || PyList_Append(list, entry) < 0)
            Py_CLEAR(list);
        Py_XDECREF(entry);
    }
    return list;
}

static PyObject *forget_note(PyObject *self, PyObject *number) {
    size_t place = PyLong_AsSize_t(number);

    if (recorder_notes() && place < NOTES_DATA_SIZE)
        recorder_notes()->data[place] = NOTE_FORGOTTEN;
    return PyErr_Occurred() ? NULL : Py_BuildValue("");
}

static PyObject *set_paused(PyObject *self, PyObject *paused) {
    if (recorder_notes())
        recorder_pause(paused == Py_True);
    Py_RETURN_NONE;
}

static PyObject *set_searching(PyObject *self, PyObject *searching) {
    if (recorder_notes())
        recorder_notes()->searching = searching == Py_True;
    Py_RETURN_NONE;
}

static PyObject *set_module(PyObject *self, PyObject *name) {
    char text[NOTES_NAME_SIZE];

    copy_name(name, text);
    if (recorder_notes())
        recorder_begin_module(text);
    Py_RETURN_NONE;
}

/* Calls the function with the same random numbers and state of the machine in each twin. */
static PyObject *share(PyObject *self, PyObject *arguments) {
    Pairing *pairing = recorder_notes() ? &recorder_notes()->pairing : NULL;
    PyObject *function;
    int is_renewing;

    if (!PyArg_ParseTuple(arguments, "Op", &function, &is_renewing))
        return NULL;
    if (!pairing)
        return PyObject_CallNoArgs(function);

    const unsigned before = atomic_fetch_or(&pairing->alike, 1U << SOURCE_RANDOM | 1U << SOURCE_MACHINE);
    pairing->is_renewing = is_renewing;
    PyObject *result = PyObject_CallNoArgs(function);
    pairing->is_renewing = false;
    pairing->alike = before;
    return result;
}

static PyObject *note_draw(PyObject *self, PyObject *unused) {
    if (recorder_notes())
        recorder_notes()->pairing.has_drawn = true;
    Py_RETURN_NONE;
}

/* It is here since twins may differ in our variables, and not in the interpreter's objects. */
static struct { uint64_t since_usec, total_usec; } stopwatch;

static PyObject *start_stopwatch(PyObject *self, PyObject *unused) {
    stopwatch.since_usec = recorder_user_usec();
    Py_RETURN_NONE;
}

static PyObject *stop_stopwatch(PyObject *self, PyObject *unused) {
    stopwatch.total_usec += recorder_user_usec() - stopwatch.since_usec;
    Py_RETURN_NONE;
}

uint64_t noting_take_usec(void) {
    const uint64_t usec = stopwatch.total_usec;
    stopwatch.total_usec = 0;
    return usec;
}

int noting_add(PyObject *module) {
    static PyMethodDef methods[] = {
        { "note", add_note, METH_VARARGS },
        { "take_notes", take_notes, METH_NOARGS },
        { "forget_note", forget_note, METH_O },
        { "pause", set_paused, METH_O },
        { "set_searching", set_searching, METH_O },
        { "set_module", set_module, METH_O },
        { "share", share, METH_VARARGS },
        { "note_draw", note_draw, METH_NOARGS },
        { "start_stopwatch", start_stopwatch, METH_NOARGS },
        { "stop_stopwatch", stop_stopwatch, METH_NOARGS },
        {},
    };
    return PyModule_AddFunctions(module, methods);
}
