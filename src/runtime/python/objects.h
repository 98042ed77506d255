/* What freeing a Python object involves. The stable ABI has no functions for this that take every type, so
 * this file reads the interpreter's structs. Their layout is the same in all versions that can be forked. */
#pragma once

#include "runtime/python/api.h"

#include <stdbool.h>

typedef bool ObjectTest(PyObject *object);

/* Call it first. */
void objects_begin(void);

bool object_is_collectable(PyObject *object);
/* Does nothing unless it is collectable. */
void object_traverse(PyObject *object, visitproc visit, void *userdata);
/* A number that changes when it comes to refer to other objects. */
uint64_t object_stamp(PyObject *object);
/* The neighbours in the collector's list. One of them is the list's head, which must not be read. */
PyObject *object_before(PyObject *object);
PyObject *object_after(PyObject *object);

/* Whether it has a __del__, or the same in C, that is still to be called. */
bool object_has_finalizer(PyObject *object);
/* Whether freeing it runs code of an extension, which may do anything. */
bool object_is_foreign(PyObject *object);
/* Whether freeing it would free a foreign object that passes the test, or any if that is NULL. All of them
 * are tested, short of those that an object which can be cut holds. `depth` objects have led to this one. */
bool object_leads_to(PyObject *object, ObjectTest *test, unsigned depth);
/* The same for the objects that it refers to. */
bool object_holds(PyObject *object, ObjectTest *test);
/* Foreign objects of one kind are freed by the same code. Returns 0 if object_fields() lacks a part of it. */
uintptr_t object_kind(PyObject *object);
/* Its memory, from after the reference count. */
const void *object_fields(PyObject *object, size_t *ret_size);
/* Returns what an extension module wants called when it is freed, or NULL. */
freefunc object_module_destructor(PyObject *object);
/* Keeps its finalizer, or the callback of a weak reference, from being called. */
void object_disarm(PyObject *object);

/* Whether object_cut() can make it let go of what it refers to, and leave it safe to use. */
bool object_can_be_cut(PyObject *object);
/* Makes it release the objects that pass the test. It may forget the others, but does not free them. */
void object_cut(PyObject *object, ObjectTest *test);
/* The dict of a class, or NULL. */
PyObject *object_class_members(PyObject *object);
