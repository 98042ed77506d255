/* The Python runtime: the zygote is the user's own interpreter, started with its options on a script that
 * says `import _zygote`.
 *
 * That import fails on purpose, after making a function of ours sys.excepthook. So we get control with the
 * interpreter fully started and no Python frame on the stack, and a program that we run from there sees none
 * of ours: not in a traceback, nor through sys._getframe(). The parts that are written in Python are called,
 * and have returned, before and after it. Only the stable ABI and one other function are used, and their
 * symbols come from the interpreter. */

#define Py_LIMITED_API 0x03090000
#include <Python.h>

#include "base/signal.h"
#include "base/strv.h"
#include "runtime/python/command.h"
#include "runtime/python/probes.h"
#include "zygote/ending.h"
#include "zygote/host.h"
#include "zygote/recorder.h"

#include "runtime/python/sources.h"

/* Public and unchanged since Python 3.4. The stable ABI has no way to mark an object as finalized. */
PyAPI_FUNC(void) PyObject_CallFinalizer(PyObject *object);

static Host host;
/* The globals of each embedded file. */
static PyObject *preload_py, *entropy_py, *adopt_py, *finish_py;
static PyObject *original_hook;
/* What adopt.py wants called, and its arguments. */
static PyObject *entry_point;
static RuntimeEntry entry_kind;

static PyObject *function(PyObject *file, const char *name) {
    return PyDict_GetItemString(file, name);
}

/* Our Python functions give None, or a text that says what stands in the way. */
static int outcome(PyObject *result, int code, Error *error) {
    if (result == Py_None)
        return 0;

    if (!result) {
        PyObject *type, *traceback;
        PyErr_Fetch(&type, &result, &traceback);
        PyErr_NormalizeException(&type, &result, &traceback);
        result = PyObject_Repr(result);
    }
    PyObject *bytes = result ? PyUnicode_AsEncodedString(result, "utf-8", "backslashreplace") : NULL;
    return error_set(error, code, "%s", bytes ? PyBytes_AsString(bytes) : "Python is out of memory");
}

static PyObject *bytes_list(char *const *vector) {
    PyObject *list = PyList_New((Py_ssize_t)strv_length(vector));
    STRV_FOREACH(item, vector)
        if (list)
            PyList_SetItem(list, item - vector, PyBytes_FromString(*item));
    return list;
}

static int preload(const char *name, Error *error) {
    return outcome(PyObject_CallFunction(function(preload_py, "load"), "syO", name, host.setup.script,
                                         function(entropy_py, "observe")),
                   ELIBBAD, error);
}

static void thaw(PyObject *object) {
    if (PyObject_GC_IsTracked(object)) {
        PyObject_GC_UnTrack(object);
        PyObject_GC_Track(object);
    }
}

static int settle(Error *error) {
    PyObject *const files[] = { entropy_py, finish_py, preload_py };
    for (size_t i = 0; i < ELEMENTSOF(files); i++) {
        int r = outcome(PyObject_CallNoArgs(function(files[i], "settle")), ELIBBAD, error);
        if (r < 0)
            return r;
    }

    /* All else is frozen now. The script's globals must not be, or they could never be collected. */
    PyObject *main_module = PyImport_AddModule("__main__");
    thaw(main_module);
    thaw(PyModule_GetDict(main_module));
    return 0;
}

static int prepare(Error *error) {
    return outcome(PyObject_CallNoArgs(function(entropy_py, "renew")), EIO, error);
}

static int adopt(Child *child, Error *error) {
    const Specialization *specialization = &child->specialization;

    int r = outcome(
        PyObject_CallFunction(function(adopt_py, "take_environment"), "N", bytes_list(specialization->envp)),
        EIO, error);
    if (r < 0 || child->plan.role != PLAN_ROLE_PROGRAM)
        return r;

    r = outcome(PyObject_CallNoArgs(function(adopt_py, "take_home")), ENOTSUP, error);
    if (r < 0) {
        child->wanted_variable = "HOME";
        return r;
    }

    RuntimeCommand command;
    r = python_command_parse(specialization->argv, &command, NULL, error);
    if (r < 0)
        return r;
    entry_kind = command.entry;
    entry_point = PyObject_CallFunction(
        function(adopt_py, "take_program"), "NiynKO", bytes_list(child->plan.command), (int)command.entry,
        command.operand, (Py_ssize_t)command.operand_index,
        (unsigned long long)child->plan.context.signals_ignored, function(preload_py, "sought"));
    return entry_point && PyTuple_Check(entry_point) ? 0 : outcome(entry_point, ENOTSUP, error);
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
            PyObject_CallFunctionObjArgs(function(adopt_py, "register_source"), code,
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

/* Runs an object's __del__, unless it has run. It does not run again when the object is freed. */
static PyObject *finalize(PyObject *self, PyObject *object) {
    PyObject_CallFinalizer(object);
    Py_RETURN_NONE;
}

static _Noreturn void run_and_exit(void) {
    static PyMethodDef finalize_method = { "finalize", finalize, METH_O };
    bool interrupted = false;
    int status = run_program(&interrupted);

    call_if_loaded("threading", "_shutdown");
    if (!PyObject_CallNoArgs(function(finish_py, "run_exit_functions")))
        PyErr_Clear();

    /* Where the short way would differ, take the interpreter's own. */
    if (PyObject_CallFunction(function(finish_py, "finish"), "N", PyCFunction_New(&finalize_method, NULL)) !=
        Py_True) {
        PyErr_Clear();
        if (Py_FinalizeEx() < 0)
            status = 120;
    }
    if (interrupted)
        signal_take_default(SIGINT);
    exit(status);
}

/* The interpreter's own looks bind nobody, since adopt.py sets up the same things again. */
static void forget_startup(Notes *notes) {
    static const NoteKind kinds[] = { NOTE_TERMINAL, NOTE_STREAM_TYPE, NOTE_SIGNAL, NOTE_PID };
    char text[16];

    for (size_t i = 0; i < ELEMENTSOF(kinds); i++)
        notes_forget(notes, kinds[i], NULL);
    /* For the user's own packages. */
    for (unsigned attribute = ATTRIBUTE_USER; attribute <= ATTRIBUTE_GROUP; attribute <<= 1) {
        (void)snprintf(text, sizeof(text), "%u", attribute);
        notes_forget(notes, NOTE_ATTRIBUTE, text);
    }
    /* It reads this to find itself, which it need not with an absolute argv[0]. */
    notes_forget(notes, NOTE_VARIABLE, "PATH");
}

static PyObject *take_over(PyObject *self, PyObject *arguments) {
    static const RuntimeHooks runtime = {
        .preload = preload,
        .settle = settle,
        .before_fork = PyOS_BeforeFork,
        .after_fork_in_parent = PyOS_AfterFork_Parent,
        .after_fork_in_child = PyOS_AfterFork_Child,
        .prepare = prepare,
        .adopt = adopt,
    };

    forget_startup(recorder_notes());
    if (PySys_SetObject("excepthook", original_hook) < 0 ||
        !PyObject_CallFunction(function(preload_py, "begin"), "N", python_probes_new())) {
        PyErr_Print();
        _exit(EXIT_FAILURE);
    }
    recorder_notes()->searching = false;
    host_run(&host, &runtime);
    ending_make_fast(host.child.prefault);

    /* Give back the level of recursion that the call of this function took. */
    Py_LeaveRecursiveCall();
    run_and_exit();
}

static PyObject *load(const char *source, const char *name) {
    PyObject *globals = Py_BuildValue("{sOss}", "__builtins__", PyEval_GetBuiltins(), "__name__", "_zygote");
    PyObject *code = globals ? Py_CompileString(source, name, Py_file_input) : NULL;
    return code && PyEval_EvalCode(code, globals, globals) ? globals : NULL;
}

static PyObject *initialize_module(void) {
    static PyMethodDef hook = { "take_over", take_over, METH_VARARGS };

    if (!(preload_py = load(preload_source, "<zygote preload>")) ||
        !(entropy_py = load(entropy_source, "<zygote entropy>")) ||
        !(adopt_py = load(adopt_source, "<zygote adopt>")) ||
        !(finish_py = load(finish_source, "<zygote finish>")))
        return NULL;

    original_hook = PySys_GetObject("excepthook");
    Py_XINCREF(original_hook);
    if (PySys_SetObject("excepthook", PyCFunction_New(&hook, NULL)) == 0)
        PyErr_SetNone(PyExc_ImportError);
    return NULL;
}

int __libc_start_main(MainFunction main, int argc, char **argv, MainFunction init, void (*fini)(void),
                      void (*loader_fini)(void), void *stack_end) {
    if (host_begin()) {
        /* While it starts, the interpreter lists folders only to find modules and .pth files. */
        recorder_notes()->searching = true;
        if (PyImport_AppendInittab("_zygote", initialize_module) < 0)
            _exit(EXIT_FAILURE);
    }
    return host_next_start()(main, argc, argv, init, fini, loader_fini, stack_end);
}
