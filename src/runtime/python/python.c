/* The Python runtime: the zygote is the user's own interpreter, started with its options on a script that
 * imports _zygote.
 *
 * That import fails on purpose, after making a function of ours sys.excepthook. So we get control with the
 * interpreter fully started and no Python frame on the stack, and a program that we run from there sees none
 * of ours: not in a traceback, nor through sys._getframe(). The parts that are written in Python are called,
 * and have returned, before and after it. `zygotectl learn` runs a program in the same way. */

#include "runtime/python/api.h"

#include "base/clock.h"
#include "base/strv.h"
#include "base/text.h"
#include "runtime/python/command.h"
#include "runtime/python/heap.h"
#include "runtime/python/noting.h"
#include "runtime/python/package.h"
#include "runtime/python/program.h"
#include "runtime/python/sharing.h"
#include "zygote/arguments.h"
#include "zygote/ending.h"
#include "zygote/host.h"
#include "zygote/misfits.h"
#include "zygote/recorder.h"

#define MINOR_VERSION_MIN 9

static Host host;
static PyObject *original_hook, *first_modules;
/* The command that is being learnt, or NULL in a zygote. */
static char **lesson;
static uint64_t startup_usec;
/* The interpreter has read them by the time that we take over. */
static char **own_arguments;

static long minor_version(void) {
    return strtol(startswith(Py_GetVersion(), "3.") ?: "", NULL, 10);
}

/* From Python 3.15 on, the collector keeps the times of its runs. */
static bool times_collections(void) {
    return minor_version() >= 15;
}

static int call(const char *file, const char *name, int code, Error *error) {
    return package_outcome(PyObject_CallNoArgs(package_function(file, name)), code, error);
}

static int preload(const char *word, Error *error) {
    heap_begin_load();
    sharing_begin(host.setup.fork_aware, package_function("entropy", "reseed_shared"));
    return package_outcome(
        PyObject_CallFunction(package_function("preload", "load"), "yy", word, host.setup.script), ELIBBAD,
        error);
}

/* A child zygote has not started the interpreter. */
static uint64_t load_usec(void) {
    const uint64_t usec = startup_usec + noting_take_usec();

    startup_usec = 0;
    return usec;
}

static void thaw(PyObject *object) {
    if (PyObject_GC_IsTracked(object)) {
        PyObject_GC_UnTrack(object);
        PyObject_GC_Track(object);
    }
}

static int settle(Error *error) {
    heap_begin_load();
    int r = package_outcome(PyObject_CallFunction(package_function("preload", "settle"), "yy",
                                                  host.setup.script, host.setup.cache),
                            ELIBBAD, error);
    if (r >= 0)
        r = program_settle(error);
    if (r >= 0)
        r = call("preload", "freeze", ELIBBAD, error);
    if (r < 0)
        return r;

    heap_reserve();
    r = call("preload", "pack", ELIBBAD, error);
    sharing_end_collections();
    if (r < 0)
        return r;

    /* All else is frozen now. The script's globals must not be, or they could never be collected. */
    PyObject *main_module = PyImport_AddModule("__main__");
    thaw(main_module);
    thaw(PyModule_GetDict(main_module));
    return 0;
}

static int renew(Error *error) {
    /* A child zygote is about to load. */
    if (recorder_notes()) {
        heap_begin_load();
        if (times_collections() && sharing_begin_collections() < 0)
            return package_outcome(NULL, EIO, error);
    }
    return call("entropy", "renew", EIO, error);
}

/* Tells one program from another, and a script from itself before an edit. */
static uint32_t key_of(char *const *command) {
    RuntimeCommand parsed;
    struct stat status;

    if (python_command_parse(command, &parsed, NULL, NULL) < 0)
        return 0;
    if (parsed.entry != RUNTIME_ENTRY_SCRIPT || stat(parsed.operand, &status) < 0)
        return (uint32_t)text_hash(parsed.entry, parsed.operand);
    return (uint32_t)(status.st_ino * 31 + timespec_nsec(status.st_mtim));
}

static int adopt(Child *child, Error *error) {
    const Specialization *specialization = &child->specialization;

    int r = program_take_environment(specialization->envp, error);
    if (r < 0 || child->plan.role != PLAN_ROLE_PROGRAM)
        return r;

    if (misfits_identify(key_of(specialization->argv)))
        return error_set(
            error, ENOTSUP,
            "in an earlier launch, the program changed what a preloaded module depends on before it "
            "imported that module; `zygotectl learn` writes a definition that fits");
    if ((r = call("adopt", "take_home", ENOTSUP, error)) < 0)
        child->wanted_variable = "HOME";
    else if ((r = call("adopt", "check_directory", ENOTSUP, error)) < 0)
        child->wants_directory = true;
    else
        r = program_take_command(specialization->argv, child->plan.command,
                                 child->plan.context.signals_ignored, error);
    return r;
}

/* The module site compares the real ids with the effective ones, unless the user's own packages are turned
 * off. Any other look at them is that of a .pth file or of sitecustomize. */
static void forget_check_of_ids(Notes *notes) {
    static const Attribute calls[] = { ATTRIBUTE_USER, ATTRIBUTE_USER, ATTRIBUTE_GROUP, ATTRIBUTE_GROUP };
    Note first = {};

    for (bool found = false; !found && notes_next(notes, &first);) {
        Note note = first, places[ELEMENTSOF(calls)];
        size_t n_same = 0;
        while (n_same < ELEMENTSOF(calls) && (n_same == 0 || notes_next(notes, &note)) &&
               note.kind == NOTE_ATTRIBUTE && strtoul(note.text, NULL, 10) == calls[n_same])
            places[n_same++] = note;
        found = n_same == ELEMENTSOF(calls);
        for (size_t i = 0; found && i < n_same; i++)
            notes_forget_one(notes, &places[i]);
    }
}

static bool has_flag(const char *name) {
    PyObject *flag = PyObject_GetAttrString(PySys_GetObject("flags"), name);
    bool is_set = !flag || PyObject_IsTrue(flag);

    Py_XDECREF(flag);
    return is_set;
}

/* The interpreter's own looks bind nobody, since adopt.py sets up the same things again. */
static void forget_startup(Notes *notes) {
    static const NoteKind kinds[] = { NOTE_TERMINAL, NOTE_STREAM_TYPE, NOTE_SIGNAL, NOTE_ACCOUNT };

    if (!has_flag("no_user_site") && !has_flag("no_site"))
        forget_check_of_ids(notes);
    for (size_t i = 0; i < ELEMENTSOF(kinds); i++)
        notes_forget(notes, kinds[i], NULL);
    /* It reads this to find itself, which it need not with an absolute argv[0]. */
    notes_forget(notes, NOTE_VARIABLE, "PATH");
}

/* ctypes can get these functions from libc itself, past those in zygote/interpose.c. */
static int on_audit_event(const char *event, PyObject *arguments, void *unused) {
    PyObject *name =
        streq(event, "ctypes.dlsym") && PyTuple_Size(arguments) == 2 ? PyTuple_GetItem(arguments, 1) : NULL;

    if (name && PyUnicode_Check(name) &&
        (PyUnicode_CompareWithASCIIString(name, "prctl") == 0 ||
         PyUnicode_CompareWithASCIIString(name, "syscall") == 0))
        ending_expect_filter();
    return 0;
}

static void watch_for_filter(void) {
    if (PyObject_CallNoArgs(package_function("preload", "may_hide_filter")) == Py_True || PyErr_Occurred() ||
        PySys_AddAuditHook(on_audit_event, NULL) < 0) {
        PyErr_Clear();
        ending_expect_filter();
    }
}

static _Noreturn void serve(void) {
    static const RuntimeHooks runtime = {
        .preload = preload,
        .settle = settle,
        .try_exit = program_try_exit,
        .load_usec = load_usec,
        .renew = renew,
        .adopt = adopt,
    };

    forget_startup(recorder_notes());
    if (!PyObject_CallNoArgs(package_function("preload", "begin"))) {
        PyErr_Print();
        _exit(EXIT_FAILURE);
    }
    recorder_notes()->searching = false;
    char **argv = TAKE_PTR(own_arguments);
    arguments_hide((int)strv_length(argv), argv);
    host_run(&host, &runtime);
    if (prefault_is_learner(host.child.prefault))
        watch_for_filter();
    program_run_and_exit(&host.setup);
}

static _Noreturn void refuse_lesson(const char *cause) {
    (void)dprintf(LEARN_REPORT_FD, "refuse %s\n", cause);
    _exit(EXIT_FAILURE);
}

static _Noreturn void learn(void) {
    Error error;

    PyObject *path = PySequence_List(PySys_GetObject("path"));
    int r = program_take_environment(environ, &error);
    if (r >= 0)
        r = program_take_command(lesson, lesson, 0, &error);
    if (r >= 0)
        r = package_outcome(PyObject_CallFunction(package_function("learn", "begin"), "iNK", LEARN_REPORT_FD,
                                                  path, (unsigned long long)startup_usec),
                            EIO, &error);
    if (r < 0)
        refuse_lesson(error.message);
    program_run_and_exit(NULL);
}

static PyObject *take_over(PyObject *self, PyObject *arguments) {
    if (PySys_SetObject("excepthook", original_hook) < 0 ||
        !PyObject_CallFunction(package_function("preload", "clear_traces"), "N", first_modules)) {
        PyErr_Print();
        _exit(EXIT_FAILURE);
    }
    if (lesson)
        learn();
    serve();
}

/* Up to here the interpreter has drawn only its hash seed and its allocator's keys, which forks share. */
static void on_objects(void) {
    recorder_notes()->pairing.alike = times_collections() ? 1U << SOURCE_CLOCK : 0;
}

static PyObject *initialize_module(void) {
    static PyMethodDef hook = { "take_over", take_over, METH_VARARGS };

    recorder_notes()->pairing.alike = 0;
    startup_usec = clock_cpu_usec();
    first_modules = PySequence_List(PyImport_GetModuleDict());
    if (!first_modules || (!lesson && times_collections() && sharing_begin_collections() < 0) ||
        package_load(lesson) < 0)
        return NULL;

    original_hook = PySys_GetObject("excepthook");
    Py_XINCREF(original_hook);
    if (PySys_SetObject("excepthook", PyCFunction_New(&hook, NULL)) == 0)
        PyErr_SetNone(PyExc_ImportError);
    return NULL;
}

static int check_version(Error *error) {
    if (!Py_GetVersion)
        return error_set(error, ENOTSUP, "%s is not CPython", program_invocation_name);

    const char *version = Py_GetVersion();
    if (minor_version() < MINOR_VERSION_MIN)
        return error_set(error, ENOTSUP, "Python %.*s is too old; a zygote requires 3.%d or later",
                         (int)strcspn(version, " "), version, MINOR_VERSION_MIN);
    if (strstr(version, "free-threading"))
        return error_set(error, ENOTSUP, "a free-threading build of Python cannot be preloaded");
    return 0;
}

/* The command follows the start script. */
static char **find_lesson(char **argv) {
    RuntimeCommand own;

    if (!env_get(environ, PYTHON_LEARN_VARIABLE) || python_command_parse(argv, &own, NULL, NULL) < 0)
        return NULL;
    if (unsetenv(PYTHON_LEARN_VARIABLE) < 0 || host_leave_preload() < 0 || recorder_open_own() < 0)
        refuse_lesson(strerror(errno));
    return argv + own.operand_index + 1;
}

/* The module is linked with -z initfirst, so this comes before any library's constructor. */
__attribute__((constructor)) static void construct(int argc, char **argv, char **envp) {
    if (!host_is_zygote(envp))
        return;
    host_construct(argc, argv, envp);
    recorder_notes()->pairing.alike = SOURCES_ALL & ~(1U << SOURCE_PID);
}

int __libc_start_main(MainFunction main, int argc, char **argv, MainFunction init, void (*fini)(void),
                      void (*loader_fini)(void), void *stack_end) {
    Error error;

    if (host_begin() || (lesson = find_lesson(argv))) {
        if (check_version(&error) < 0)
            (lesson ? refuse_lesson : host_refuse)(error.message);

        /* While it starts, the interpreter lists folders only to find modules and .pth files. */
        recorder_notes()->searching = true;
        own_arguments = argv;
        if (!lesson)
            heap_start(on_objects);
        if (PyImport_AppendInittab("_zygote", initialize_module) < 0)
            _exit(EXIT_FAILURE);
    }
    return host_next_start()(main, argc, argv, init, fini, loader_fini, stack_end);
}
