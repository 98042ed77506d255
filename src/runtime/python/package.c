#include "runtime/python/package.h"

#include "runtime/python/noting.h"
#include "runtime/python/probes.h"
#include "runtime/python/serving.h"

#include "runtime/python/sources.h"

#define PACKAGE "_zygote"

static PyObject *globals[ELEMENTSOF(sources)];

static PyObject *add_module(PyObject *package, const char *name) {
    char full_name[64];
    (void)snprintf(full_name, sizeof(full_name), PACKAGE ".%s", name);

    PyObject *module = PyImport_AddModule(full_name);
    if (!module || PyObject_SetAttrString(package, name, module) < 0 ||
        PyModule_AddStringConstant(module, "__package__", PACKAGE) < 0 ||
        PyObject_SetAttrString(module, "__builtins__", PyEval_GetBuiltins()) < 0)
        return NULL;
    return module;
}

int package_load(bool with_learn) {
    PyObject *package = PyImport_AddModule(PACKAGE);
    PyObject *probes = package ? add_module(package, "probes") : NULL;
    if (!probes || probes_add(probes) < 0 || noting_add(probes) < 0 || serving_add(probes) < 0)
        return -1;
    /* It outlives its place in sys.modules. */
    Py_INCREF(package);

    for (size_t i = 0; i < ELEMENTSOF(sources); i++) {
        if (!with_learn && streq(sources[i].name, "learn"))
            continue;

        char file_name[64];
        (void)snprintf(file_name, sizeof(file_name), "<zygote %s>", sources[i].name);
        PyObject *module = add_module(package, sources[i].name);
        PyObject *code = module ? Py_CompileString(sources[i].text, file_name, Py_file_input) : NULL;
        globals[i] = code ? PyModule_GetDict(module) : NULL;
        if (!code || !PyEval_EvalCode(code, globals[i], globals[i]))
            return -1;
        Py_DECREF(code);
    }
    return 0;
}

PyObject *package_function(const char *file, const char *name) {
    for (size_t i = 0; i < ELEMENTSOF(sources); i++)
        if (streq(sources[i].name, file))
            return PyDict_GetItemString(globals[i], name);
    return NULL;
}

int package_outcome(PyObject *result, int code, Error *error) {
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
