/* Python's C interface. One runtime serves every version, so it keeps to the stable ABI and the few public
 * functions that are declared here. All come from the interpreter. They are weak, so that an interpreter
 * which is too old can still load the runtime and be told so. */
#pragma once

#define PyAPI_FUNC(type) __attribute__((weak, visibility("default"))) type
#define PyAPI_DATA(type) extern __attribute__((weak, visibility("default"))) type
#define Py_LIMITED_API 0x03090000
#include <Python.h>

/* In the headers of Python 3.12 and 3.13 these add no reference, whatever Py_LIMITED_API says. An older
 * interpreter then frees None, and aborts. */
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE
#undef Py_RETURN_NOTIMPLEMENTED
#define Py_RETURN_NONE return Py_IncRef(Py_None), Py_None

PyAPI_FUNC(void) PyObject_CallFinalizer(PyObject *object);
PyAPI_FUNC(PyObject *) PyObject_GenericGetDict(PyObject *object, void *unused);
PyAPI_FUNC(void)
    PyEval_SetProfile(int (*function)(PyObject *, PyFrameObject *, int, PyObject *), PyObject *data);
PyAPI_FUNC(PyObject *) PyInstanceMethod_New(PyObject *function);
PyAPI_FUNC(int) PySys_AddAuditHook(int (*hook)(const char *, PyObject *, void *), void *data);

/* PyObjectArenaAllocator */
typedef struct ArenaAllocator {
    void *context;
    void *(*allocate)(void *context, size_t size);
    void (*free)(void *context, void *memory, size_t size);
} ArenaAllocator;

PyAPI_FUNC(void) PyObject_GetArenaAllocator(ArenaAllocator *allocator);
PyAPI_FUNC(void) PyObject_SetArenaAllocator(ArenaAllocator *allocator);

PyAPI_DATA(PyTypeObject) PyCell_Type;
PyAPI_FUNC(void *) PyMem_RawMalloc(size_t size);
PyAPI_FUNC(void) PyMem_RawFree(void *memory);
PyAPI_FUNC(void) Py_GetArgcArgv(int *argc, wchar_t ***argv);
/* Returns the interpreter's PyConfig, whose layout depends on the version. */
PyAPI_FUNC(const void *) _Py_GetConfig(void); /* NOLINT(bugprone-reserved-identifier) */

/* From Python 3.11 on. */
PyAPI_FUNC(void) PyThreadState_EnterTracing(PyThreadState *state);
PyAPI_FUNC(void) PyThreadState_LeaveTracing(PyThreadState *state);
