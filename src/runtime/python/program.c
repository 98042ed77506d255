#include "runtime/python/program.h"

#include "base/signal.h"
#include "base/strv.h"
#include "base/text.h"
#include "runtime/python/argv.h"
#include "runtime/python/census.h"
#include "runtime/python/command.h"
#include "runtime/python/destructors.h"
#include "runtime/python/idle.h"
#include "runtime/python/imprint.h"
#include "runtime/python/package.h"
#include "zygote/ending.h"
#include "zygote/opens.h"

#define EXIT_FUNCTIONS_MAX 32

/* What adopt.py wants called, and its arguments. */
static PyObject *entry_point;
static RuntimeEntry entry_kind;

static PyObject *bytes_list(char *const *vector) {
    PyObject *list = PyList_New((Py_ssize_t)strv_length(vector));
    STRV_FOREACH(item, vector)
        if (list)
            PyList_SetItem(list, item - vector, PyBytes_FromString(*item));
    return list;
}

int program_take_environment(char *const *environment, Error *error) {
    return package_outcome(
        PyObject_CallFunction(package_function("environment", "adopt"), "N", bytes_list(environment)), EIO,
        error);
}

int program_take_command(char *const *command, char *const *words, uint64_t signals_ignored, Error *error) {
    RuntimeCommand parsed;

    int r = python_command_parse(command, &parsed, NULL, error);
    if (r < 0)
        return r;
    if (argv_replace(words, &parsed) < 0)
        return error_set_oom(error);
    entry_kind = parsed.entry;
    entry_point = PyObject_CallFunction(package_function("adopt", "take_program"), "NiynK", bytes_list(words),
                                        (int)parsed.entry, parsed.operand, (Py_ssize_t)parsed.operand_index,
                                        (unsigned long long)signals_ignored);
    return entry_point && PyTuple_Check(entry_point) ? 0 : package_outcome(entry_point, ENOTSUP, error);
}

static void flush_quietly(const char *name) {
    PyObject *stream = PySys_GetObject(name);
    Py_XDECREF(stream ? PyObject_CallMethod(stream, "flush", NULL) : NULL);
    PyErr_Clear();
}

/* The interpreter does this too, but goes straight on to finalize everything. */
static int take_system_exit(void) {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyErr_NormalizeException(&type, &value, &traceback);
    PyObject *code = PyObject_GetAttrString(value, "code");
    PyErr_Clear();

    int status = 0;
    if (code && PyLong_Check(code))
        status = (int)PyLong_AsLong(code);
    else if (code != Py_None) {
        PyObject *stream = PySys_GetObject("stderr");
        if (stream && stream != Py_None)
            (void)PyFile_WriteObject(code ?: value, stream, Py_PRINT_RAW);
        else if ((stream = PyObject_Str(code ?: value)) &&
                 (stream = PyUnicode_AsEncodedString(stream, "utf-8", "backslashreplace")))
            (void)fputs(PyBytes_AsString(stream), stderr);
        PyErr_Clear();
        PySys_WriteStderr("\n");
        status = 1;
    }
    PyErr_Clear();
    Py_XDECREF(code);
    Py_XDECREF(type);
    Py_XDECREF(value);
    Py_XDECREF(traceback);
    return status;
}

static int run_program(bool *ret_interrupted) {
    PyObject *globals = PyModule_GetDict(PyImport_AddModule("__main__"));
    Py_INCREF(globals);

    PyObject *callable = PyTuple_GetItem(entry_point, 0);
    if (callable == Py_None) {
        PyObject *runpy = PyImport_ImportModule("runpy");
        callable = runpy ? PyObject_GetAttrString(runpy, "_run_module_as_main") : NULL;
    }
    PyObject *result = callable ? PyObject_CallObject(callable, PyTuple_GetItem(entry_point, 1)) : NULL;
    if (result && PyTuple_Size(entry_point) > 2) {
        PyObject *code = result;
        bool is_ready =
            entry_kind != RUNTIME_ENTRY_CODE ||
            PyObject_CallFunctionObjArgs(package_function("adopt", "register_source"), code,
                                         PyTuple_GetItem(PyTuple_GetItem(entry_point, 1), 0), NULL);
        result = is_ready ? PyEval_EvalCode(code, globals, globals) : NULL;
        Py_DECREF(code);
    }
    bool is_file = entry_kind == RUNTIME_ENTRY_SCRIPT && PyTuple_Size(entry_point) > 2;
    if (is_file) {
        PyObject *type, *value, *traceback;
        PyErr_Fetch(&type, &value, &traceback);
        flush_quietly("stderr");
        flush_quietly("stdout");
        PyErr_Restore(type, value, traceback);
    }

    int status = result ? 0 : 1;
    if (!result && PyErr_ExceptionMatches(PyExc_SystemExit))
        status = take_system_exit();
    else {
        *ret_interrupted = PyErr_Occurred() == PyExc_KeyboardInterrupt;
        if (!result)
            PyErr_Print();
        if (is_file && (PyDict_DelItemString(globals, "__file__") < 0 ||
                        PyDict_DelItemString(globals, "__cached__") < 0))
            PyErr_Clear();
    }
    Py_XDECREF(result);
    Py_DECREF(globals);
    return status;
}

static void call_if_loaded(const char *module_name, const char *name) {
    PyObject *module = PyDict_GetItemString(PyImport_GetModuleDict(), module_name);
    if (module && !PyObject_CallMethod(module, name, NULL))
        PyErr_WriteUnraisable(module);
}

static void do_nothing(void) {
}

/* Only Py_FinalizeEx() can call them. Their table has a fixed size, so what is left of it tells. */
static bool has_exit_functions(void) {
    for (size_t i = 0; i < EXIT_FUNCTIONS_MAX; i++)
        if (Py_AtExit(do_nothing) < 0)
            return true;
    return false;
}

/* Returns false where that would differ from the interpreter's own way. */
static bool finish_quickly(bool leaves_preload) {
    call_if_loaded("threading", "_shutdown");
    if (!PyObject_CallNoArgs(package_function("finish", "run_exit_functions")))
        PyErr_Clear();

    if (!PyObject_CallNoArgs(package_function("finish", "list_imported")))
        PyErr_Clear();
    imprints_keep_heap();
    opens_choose(census_is_left_out);
    PyObject *result = PyObject_CallFunction(package_function("finish", "finish"), "ii", leaves_preload,
                                             !leaves_preload && has_exit_functions());
    PyErr_Clear();
    return result == Py_True;
}

/* Runs an object's __del__, unless it has run. It does not run again when the object is freed. */
static PyObject *finalize(PyObject *self, PyObject *object) {
    PyObject_CallFinalizer(object);
    Py_RETURN_NONE;
}

/* note_open(module's name, a library's handle or 0, or else its path) */
static PyObject *note_open(PyObject *self, PyObject *arguments) {
    const char *user, *path;
    unsigned long long handle;

    if (!PyArg_ParseTuple(arguments, "yKy", &user, &handle, &path))
        return NULL;
    for (const struct link_map *map = _r_debug.r_map; map; map = map->l_next)
        if ((handle ? (uintptr_t)map == handle : streq(map->l_name, path)) && opens_note(map, user) < 0)
            return PyErr_NoMemory();
    Py_RETURN_NONE;
}

int program_settle(Error *error) {
    static PyMethodDef methods[] = {
        { "finalize", finalize, METH_O },
        { "note_open", note_open, METH_VARARGS },
        {},
    };

    argv_find();
    PyObject *module = PyModule_New("census");
    if (!module || census_add(module) < 0 || PyModule_AddFunctions(module, methods) < 0)
        return package_outcome(NULL, ELIBBAD, error);
    return package_outcome(PyObject_CallFunction(package_function("finish", "settle"), "N", module), ELIBBAD,
                           error);
}

void program_try_exit(void) {
    imprints_begin();
    destructors_try();
    idle_objects_find();
}

_Noreturn void program_run_and_exit(const ZygoteSetup *setup) {
    bool interrupted = false;

    if (setup && setup->fast_exit)
        ending_make_fast();
    else if (setup) {
        ending_leave_unused();
        destructors_skip_idle();
    }

    /* Give back the level of recursion that the call of sys.excepthook took. */
    Py_LeaveRecursiveCall();
    int status = run_program(&interrupted);

    if ((!setup || !finish_quickly(setup->fast_exit)) && Py_FinalizeEx() < 0)
        status = 120;
    if (interrupted)
        signal_take_default(SIGINT);
    exit(status);
}
