#include "runtime/python/objects.h"

#include <link.h>
#include <stddef.h>

/* PyTypeObject */
typedef struct Type {
    PyVarObject head;
    const char *name;
    Py_ssize_t size, item_size;
    destructor dealloc;
    void *protocols[14];
    unsigned long flags;
    const char *doc;
    traverseproc traverse;
    inquiry clear;
    void *methods[7];
    const struct Type *base;
    PyObject *members;
    void *allocation[7];
    inquiry is_collectable;
    void *relatives[5];
    destructor legacy_finalizer;
    unsigned version;
    destructor finalizer;
} Type;

/* PyGC_Head, which precedes a collectable object. The low bits of both members are flags. */
typedef struct Links {
    uintptr_t next, previous;
} Links;

/* PyDictObject */
typedef struct Dict {
    PyObject head;
    Py_ssize_t n_items;
    uint64_t version;
    void *keys, *split_values;
} Dict;

#define LINK_FLAGS ((uintptr_t)3)
#define FLAG_FINALIZED ((uintptr_t)1)
#define TYPE_MANAGED_DICT (1UL << 4)

static struct {
    uintptr_t start, size; /* of its code */
    destructor instance_dealloc;
    bool has_dict_versions;
} interpreter;

static const Type *type_of(PyObject *object) {
    return (const Type *)Py_TYPE(object);
}

static int find_code(struct dl_phdr_info *library, size_t size, void *unused) {
    for (const ElfW(Phdr) *part = library->dlpi_phdr; part < library->dlpi_phdr + library->dlpi_phnum;
         part++) {
        uintptr_t start = library->dlpi_addr + part->p_vaddr;
        if (part->p_type == PT_LOAD && (uintptr_t)type_of(Py_None)->dealloc - start < part->p_memsz) {
            interpreter.start = start;
            interpreter.size = part->p_memsz;
        }
    }
    return interpreter.size > 0;
}

void objects_begin(void) {
    /* All classes that are written in Python share it. */
    interpreter.instance_dealloc = type_of(PySys_GetObject("__spec__"))->dealloc;
    interpreter.has_dict_versions = strtol(Py_GetVersion() + strlen("3."), NULL, 10) < 14;
    (void)dl_iterate_phdr(find_code, NULL);
}

static bool is_extension_code(uintptr_t function) {
    return function && function - interpreter.start >= interpreter.size;
}

bool object_is_collectable(PyObject *object) {
    const Type *type = type_of(object);
    return (type->flags & Py_TPFLAGS_HAVE_GC) && (!type->is_collectable || type->is_collectable(object));
}

void object_traverse(PyObject *object, visitproc visit, void *userdata) {
    if (object_is_collectable(object) && type_of(object)->traverse)
        (void)type_of(object)->traverse(object, visit, userdata);
}

static int add_address(PyObject *referent, void *sum) {
    *(uint64_t *)sum = (*(uint64_t *)sum + (uintptr_t)referent) * UINT64_C(0x9e3779b97f4a7c15) + 1;
    return 0;
}

uint64_t object_stamp(PyObject *object) {
    uint64_t sum = 0;

    if (interpreter.has_dict_versions && PyDict_CheckExact(object) && !((const Dict *)object)->split_values)
        return ((const Dict *)object)->version;
    object_traverse(object, add_address, &sum);
    return sum;
}

static Links *links_of(PyObject *object) {
    return (Links *)object - 1;
}

static PyObject *follow(uintptr_t link) {
    return (PyObject *)((Links *)(link & ~LINK_FLAGS) + 1); /* NOLINT(performance-no-int-to-ptr) */
}

PyObject *object_before(PyObject *object) {
    return follow(links_of(object)->previous);
}

PyObject *object_after(PyObject *object) {
    return follow(links_of(object)->next);
}

bool object_has_finalizer(PyObject *object) {
    return type_of(object)->finalizer && object_is_collectable(object) && !PyObject_GC_IsFinalized(object);
}

/* The nearest base that frees its objects with code of its own. */
static const Type *native_type(PyObject *object) {
    const Type *type = type_of(object);
    while (type->dealloc == interpreter.instance_dealloc)
        type = type->base;
    return type;
}

bool object_is_foreign(PyObject *object) {
    const Type *type = type_of(object);

    if (type->flags & Py_TPFLAGS_TYPE_SUBCLASS)
        return false;
    if (type == (const Type *)&PyCapsule_Type)
        return is_extension_code((uintptr_t)PyCapsule_GetDestructor(object));
    /* Nothing records that these have been called, so only freeing the object may call them. */
    if (type->legacy_finalizer || (type->finalizer && !(type->flags & Py_TPFLAGS_HAVE_GC)))
        return true;
    return is_extension_code((uintptr_t)native_type(object)->dealloc);
}

uintptr_t object_kind(PyObject *object) {
    const Type *type = type_of(object);

    if (type == (const Type *)&PyCapsule_Type)
        return (uintptr_t)PyCapsule_GetDestructor(object);
    return type->item_size > 0 || (type->flags & TYPE_MANAGED_DICT) ? 0 : (uintptr_t)type;
}

const void *object_fields(PyObject *object, size_t *ret_size) {
    const Type *type = type_of(object);
    const Py_ssize_t n_items = PyTuple_Check(object) ? PyTuple_Size(object) : 0;

    *ret_size = (size_t)(type->size + n_items * type->item_size) - offsetof(PyObject, ob_type);
    return &object->ob_type;
}

freefunc object_module_destructor(PyObject *object) {
    const PyModuleDef *definition = PyModule_Check(object) ? PyModule_GetDef(object) : NULL;

    if (!definition || !is_extension_code((uintptr_t)definition->m_free))
        return NULL;
    return definition->m_size <= 0 || PyModule_GetState(object) ? definition->m_free : NULL;
}

void object_disarm(PyObject *object) {
    if (PyWeakref_Check(object))
        (void)((const Type *)&_PyWeakref_RefType)->clear(object);
    if (type_of(object)->finalizer)
        links_of(object)->previous |= FLAG_FINALIZED;
    if (object_module_destructor(object))
        Py_IncRef(object);
}

bool object_can_be_cut(PyObject *object) {
    const Type *type = type_of(object), *native = native_type(object);

    if (type->flags & (Py_TPFLAGS_DICT_SUBCLASS | Py_TPFLAGS_LIST_SUBCLASS))
        return true;
    if (!type->clear || (type->flags & Py_TPFLAGS_TYPE_SUBCLASS))
        return false;
    return native == (const Type *)&PyBaseObject_Type || native == (const Type *)&PySet_Type ||
           native == (const Type *)&PyCell_Type || strcmp(native->name, "collections.deque") == 0;
}

/* Returns false if that is not enough. */
static bool cut_values(PyObject *dict, ObjectTest *test) {
    PyObject *key, *value;

    for (Py_ssize_t place = 0; PyDict_Next(dict, &place, &key, &value);)
        /* Looking up a key that is not a string could run Python code. */
        if (test(key) ||
            (test(value) && (!PyUnicode_CheckExact(key) || PyDict_SetItem(dict, key, Py_None) < 0)))
            return false;
    return true;
}

static int keep_unless(PyObject *referent, void *test) {
    if (!((ObjectTest *)test)(referent))
        Py_IncRef(referent);
    return 0;
}

void object_cut(PyObject *object, ObjectTest *test) {
    if (PyDict_CheckExact(object) && cut_values(object, test))
        return;
    object_traverse(object, keep_unless, (void *)test);
    (void)type_of(object)->clear(object);
}

PyObject *object_class_members(PyObject *object) {
    return PyType_Check(object) ? ((const Type *)object)->members : NULL;
}

/* How many objects that cannot be cut, such as tuples and methods, may lead to a foreign one. */
#define DEPTH_MAX 4

typedef struct Search {
    ObjectTest *test;
    unsigned depth;
    bool has_found;
} Search;

static int search_from(PyObject *object, void *userdata) {
    Search *search = userdata;

    if (object_is_foreign(object))
        search->has_found |= !search->test || search->test(object);
    else if (search->depth < DEPTH_MAX && object_is_collectable(object) && !PyType_Check(object) &&
             !(object_can_be_cut(object) && PyObject_GC_IsTracked(object)) && !PyModule_Check(object)) {
        search->depth++;
        object_traverse(object, search_from, search);
        search->depth--;
    }
    return 0;
}

bool object_leads_to(PyObject *object, ObjectTest *test, unsigned depth) {
    Search search = { test, depth };
    (void)search_from(object, &search);
    return search.has_found;
}

bool object_holds(PyObject *object, ObjectTest *test) {
    Search search = { test };
    object_traverse(object, search_from, &search);
    return search.has_found;
}
