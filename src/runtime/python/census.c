#include "runtime/python/census.h"

#include "base/buffer.h"
#include "runtime/python/objects.h"

#define PREFETCH_DISTANCE 32

/* Other owners are the numbers of modules. */
enum {
    OWNER_NONE = -1,    /* only C code holds it */
    OWNER_RUNTIME = -2, /* it is ours */
    OWNER_KEPT = -3,    /* no module reaches it, but we do */
    OWNER_PROGRAM = -4, /* as the last, and we have since given it to the program */
};

typedef struct Entry {
    PyObject *object;
    uint64_t stamp; /* if it can be cut */
    int32_t owner;
    uint32_t class_slot : 27; /* for the dict of a class: 1 + the index of that class */
    uint32_t can_be_cut : 1, holds_foreign : 1, is_mortal : 1, is_gone : 1, is_changed : 1;
} Entry;

/* A reference that leads to a foreign object. */
typedef struct Edge {
    Entry *holder;
    PyObject *referent;
    Imprint imprint; /* empty unless all that it leads to is idle */
} Edge;

typedef struct Module {
    PyObject *name;
    const PyObject *object;
} Module;

static struct {
    Entry *entries; /* in the order of the collector's list */
    size_t n_entries;
    uint32_t *slots; /* a hash table of 1 + the index of each entry */
    size_t n_slots;
    PyObject *last, *head; /* of the list */
    Module *modules;
    size_t n_modules;
    PyObject *names; /* of the modules, as a set */
    Buffer mortals;  /* of Entry *, in the order in which the modules reach them */
    Buffer edges;    /* by holder */
} census;

/* At the end of a program. */
static struct {
    bool *is_imported; /* for each module */
    PyObject *doomed;  /* a list of the foreign objects to free, and of what lies between them and holders */
    PyObject **slots;  /* the same as a hash table */
    size_t n_slots;
    Buffer changed; /* of Entry *, in a rehearsal */
} run;

#define FOREACH(type, each, buffer)                                                                          \
    for (size_t at = 0; at < (buffer).size / sizeof(type); at++)                                             \
        for (type each = ((type *)(buffer).data)[at]; each; each = 0)

static void push(Buffer *buffer, const void *pointer) {
    buffer_append(buffer, (const void *)&pointer, sizeof(pointer));
}

static size_t hash(const PyObject *object) {
    return (size_t)((uintptr_t)object / 16 * UINT64_C(0x9e3779b97f4a7c15) >> 32);
}

static uint32_t *find_slot(const PyObject *object) {
    size_t at = hash(object) % census.n_slots;
    while (census.slots[at] > 0 && census.entries[census.slots[at] - 1].object != object)
        at = (at + 1) % census.n_slots;
    return &census.slots[at];
}

static Entry *find_entry(PyObject *object) {
    uint32_t slot = object_is_collectable(object) ? *find_slot(object) : 0;
    return slot > 0 && !census.entries[slot - 1].is_gone ? &census.entries[slot - 1] : NULL;
}

static bool is_used(const Entry *entry) {
    return entry->owner == OWNER_PROGRAM || (entry->owner >= 0 && run.is_imported[entry->owner]);
}

/* Before Python 3.14, the collector ignores a dict that holds no container. */
static int track_dict(PyObject *object, void *unused) {
    if (PyDict_CheckExact(object) && !PyObject_GC_IsTracked(object))
        PyObject_GC_Track(object);
    return 0;
}

static void census_clear(void) {
    free(census.entries);
    free(census.slots);
    free(census.modules);
    buffer_done(&census.mortals);
    buffer_done(&census.edges);
    Py_XDECREF(census.names);
    memset(&census, 0, sizeof(census));
}

/* Freezes all objects, and makes an entry for each. */
static bool list_objects(PyObject *freeze) {
    for (int round = 0; round < 2; round++) {
        if (!PyObject_CallNoArgs(freeze) || !(census.last = PyList_New(0)) || !PyObject_CallNoArgs(freeze))
            return false;
        census.head = object_after(census.last);
        census.n_entries = 0;
        for (PyObject *object = census.last; object != census.head; object = object_before(object)) {
            object_traverse(object, track_dict, NULL);
            census.n_entries++;
        }
    }

    census.n_slots = census.n_entries * 2;
    census.entries = calloc(census.n_entries, sizeof(*census.entries));
    census.slots = calloc(census.n_slots, sizeof(*census.slots));
    if (!census.entries || !census.slots)
        return PyErr_NoMemory();

    PyObject *object = census.last;
    for (size_t i = census.n_entries; i > 0; i--, object = object_before(object)) {
        census.entries[i - 1] = (Entry){ .object = object, .owner = OWNER_NONE };
        *find_slot(object) = (uint32_t)i;
    }
    return true;
}

typedef struct Claim {
    int32_t owner;
    Buffer queue; /* of Entry * */
} Claim;

static int claim_object(PyObject *object, void *userdata) {
    Claim *claim = userdata;
    Entry *entry = find_entry(object);

    if (entry && entry->owner == (claim->owner == OWNER_PROGRAM ? OWNER_KEPT : OWNER_NONE)) {
        entry->owner = claim->owner;
        push(&claim->queue, entry);
    }
    return 0;
}

/* Claims what `root` reaches, nearest first. */
static void claim_from(Entry *root, int32_t owner) {
    Claim claim = { owner };

    push(&claim.queue, root);
    FOREACH(Entry *, entry, claim.queue) {
        object_traverse(entry->object, claim_object, &claim);
        if (entry->is_mortal && owner != OWNER_PROGRAM)
            push(&census.mortals, entry);
    }
    census.mortals.failed |= claim.queue.failed;
    buffer_done(&claim.queue);
}

/* An object belongs to the first module that reaches it without passing through another. */
static bool find_owners(PyObject *modules, PyObject *extras, PyObject *ours) {
    Claim claim = { OWNER_RUNTIME };
    PyObject *name, *module;

    object_traverse(ours, claim_object, &claim);
    census.modules = calloc((size_t)PyDict_Size(modules), sizeof(*census.modules));
    for (Py_ssize_t place = 0; census.modules && PyDict_Next(modules, &place, &name, &module);) {
        claim.owner = (int32_t)census.n_modules;
        census.modules[census.n_modules++] = (Module){ name, module };
        (void)claim_object(module, &claim);
        if (PyModule_Check(module))
            (void)claim_object(PyModule_GetDict(module), &claim);
        if (PyDict_GetItem(extras, name))
            (void)claim_object(PyDict_GetItem(extras, name), &claim);
    }

    FOREACH(Entry *, root, claim.queue)
    if (root->owner >= 0)
        claim_from(root, root->owner);
    FOREACH(Entry *, root, claim.queue)
    if (root->owner == OWNER_RUNTIME)
        claim_from(root, OWNER_KEPT);
    bool has_failed = !census.modules || claim.queue.failed;
    buffer_done(&claim.queue);
    return !has_failed;
}

#define ENTRIES_FOREACH(entry)                                                                               \
    for (Entry * (entry) = census.entries; (entry) < census.entries + census.n_entries; (entry)++)

static int add_edge(PyObject *referent, void *holder) {
    if (object_leads_to(referent, NULL, 0)) {
        buffer_append(&census.edges, &(Edge){ holder, referent }, sizeof(Edge));
        ((Entry *)holder)->holds_foreign = true;
    }
    return 0;
}

static void find_holders(void) {
    ENTRIES_FOREACH(entry) {
        PyObject *members = object_class_members(entry->object);
        Entry *of_members = members ? find_entry(members) : NULL;
        if (of_members)
            of_members->class_slot = (uint32_t)(entry - census.entries + 1);

        entry->can_be_cut = object_can_be_cut(entry->object);
        if (entry->can_be_cut) {
            entry->stamp = object_stamp(entry->object);
            object_traverse(entry->object, add_edge, entry);
        }
    }
}

static int mark_mortal(PyObject *object, void *unused) {
    Entry *entry = find_entry(object);
    if (entry)
        entry->is_mortal = true;
    return 0;
}

/* take(gc.freeze, modules by name, what else some of them own, our own objects, weak references whose
 * callback matters) */
static PyObject *take(PyObject *self, PyObject *arguments) {
    PyObject *freeze, *modules, *extras, *ours, *watchers;

    if (!PyArg_ParseTuple(arguments, "OO!O!O!O!", &freeze, &PyDict_Type, &modules, &PyDict_Type, &extras,
                          &PyList_Type, &ours, &PyList_Type, &watchers))
        return NULL;
    census_clear();
    objects_begin();
    census.names = PyFrozenSet_New(modules);
    if (!census.names || !list_objects(freeze))
        return NULL;

    object_traverse(watchers, mark_mortal, NULL);
    ENTRIES_FOREACH(entry)
    entry->is_mortal |= object_has_finalizer(entry->object) || object_module_destructor(entry->object);
    bool has_owners = find_owners(modules, extras, ours);
    find_holders();
    if (!has_owners || census.mortals.failed || census.edges.failed)
        return PyErr_NoMemory();
    Py_RETURN_NONE;
}

bool census_is_left_out(const char *name) {
    PyObject *key = PyUnicode_DecodeFSDefault(name);
    bool is_left_out =
        key && PySet_Contains(census.names, key) > 0 && !PyDict_GetItem(PyImport_GetModuleDict(), key);

    Py_XDECREF(key);
    PyErr_Clear();
    return is_left_out;
}

/* Also finds the holders that the program has changed. Returns false if it has unfrozen the objects. */
static bool find_living(Buffer *changed) {
    PyObject *living = census.last;

    for (size_t i = census.n_entries; i-- > 0;) {
        Entry *entry = &census.entries[i];
        if (i >= PREFETCH_DISTANCE) {
            __builtin_prefetch((void **)entry[-PREFETCH_DISTANCE].object - 1);
            if (entry[-PREFETCH_DISTANCE].can_be_cut)
                __builtin_prefetch((void **)entry[-PREFETCH_DISTANCE].object + 5);
        }
        if (entry->object != living) {
            if (!entry->is_gone)
                entry->is_gone = true;
            continue;
        }
        if (entry->can_be_cut && (entry->holds_foreign || is_used(entry)) &&
            object_stamp(living) != entry->stamp) {
            entry->is_changed = true;
            push(changed, entry);
        }
        living = object_before(living);
    }
    return living == census.head;
}

static PyObject **find_doomed(const PyObject *object) {
    size_t at = hash(object) & (run.n_slots - 1);
    while (run.slots[at] && run.slots[at] != object)
        at = (at + 1) & (run.n_slots - 1);
    return &run.slots[at];
}

static bool is_doomed(PyObject *object) {
    return run.slots && *find_doomed(object);
}

static bool grow_doomed(void) {
    size_t n_slots = run.n_slots * 4 ?: 4096;
    PyObject **slots = calloc(n_slots, sizeof(PyObject *));
    if (!slots)
        return false;

    free((void *)run.slots);
    run.slots = slots;
    run.n_slots = n_slots;
    for (Py_ssize_t i = 0; i < PyList_Size(run.doomed); i++)
        *find_doomed(PyList_GetItem(run.doomed, i)) = PyList_GetItem(run.doomed, i);
    return true;
}

/* Takes a reference, so that no extension's code runs while a holder is being cut. */
static bool doom(PyObject *object) {
    if (is_doomed(object))
        return true;
    if (((size_t)PyList_Size(run.doomed) >= run.n_slots / 4 && !grow_doomed()) ||
        PyList_Append(run.doomed, object) < 0)
        return false;
    *find_doomed(object) = object;
    return true;
}

typedef struct Verdict {
    ObjectTest *meet;
    bool is_cut;
} Verdict;

static int judge(PyObject *referent, void *userdata) {
    Verdict *verdict = userdata;
    verdict->is_cut |= is_doomed(referent) || (object_leads_to(referent, verdict->meet, 0) && doom(referent));
    return 0;
}

static void add_holder(PyObject *holders, const Entry *entry) {
    const Entry *class = entry->class_slot > 0 ? &census.entries[entry->class_slot - 1] : NULL;

    if (class && !class->is_gone)
        (void)PyList_Append(holders, class->object);
    (void)PyList_Append(holders, entry->object);
}

/* A holder that this run does not use must let go only of what the run does use. */
static void add_holders(PyObject *holders, const Buffer *changed, bool used) {
    const Edge *edges = (const Edge *)census.edges.data;
    const Entry *last = NULL;

    for (size_t i = 0; i < census.edges.size / sizeof(*edges); i++) {
        const Entry *entry = edges[i].holder;
        Verdict verdict = { used ? doom : is_doomed };
        if (!entry->is_gone && !entry->is_changed && is_used(entry) == used &&
            !imprint_matches(edges[i].imprint))
            (void)judge(edges[i].referent, &verdict);
        if (verdict.is_cut && entry != last)
            add_holder(holders, last = entry);
    }
    FOREACH(Entry *, entry, *changed) {
        Verdict verdict = { used ? doom : is_doomed };
        if (is_used(entry) == used)
            object_traverse(entry->object, judge, &verdict);
        if (verdict.is_cut)
            add_holder(holders, entry);
    }
}

/* Returns a list of this run's mortals and one of holders, or None if the census no longer applies. */
static PyObject *survey(PyObject *self, PyObject *unused) {
    _cleanup_(buffer_done) Buffer changed = {};

    run.doomed = PyList_New(0);
    run.is_imported = calloc(census.n_modules, sizeof(*run.is_imported));
    if (!run.doomed || !run.is_imported)
        return PyErr_NoMemory();
    for (size_t i = 0; i < census.n_modules; i++)
        run.is_imported[i] =
            PyDict_GetItem(PyImport_GetModuleDict(), census.modules[i].name) == census.modules[i].object;
    if (!find_living(&changed)) {
        ENTRIES_FOREACH(entry)
        entry->is_gone = false;
        Py_RETURN_NONE;
    }

    PyObject *mortals = PyList_New(0), *holders = PyList_New(0);
    if (!mortals || !holders || changed.failed)
        return PyErr_NoMemory();
    FOREACH(Entry *, entry, changed)
    if (is_used(entry))
        claim_from(entry, OWNER_PROGRAM);
    FOREACH(Entry *, entry, census.mortals)
    if (!entry->is_gone && is_used(entry))
        (void)PyList_Append(mortals, entry->object);
    add_holders(holders, &changed, true);
    add_holders(holders, &changed, false);
    return PyErr_Occurred() ? NULL : Py_BuildValue("NN", mortals, holders);
}

/* release(holders, the program's objects) frees the foreign objects in both, and empties the lists. */
static PyObject *release(PyObject *self, PyObject *arguments) {
    PyObject *holders, *survivors;

    if (!PyArg_ParseTuple(arguments, "O!O!", &PyList_Type, &holders, &PyList_Type, &survivors))
        return NULL;
    /* A program that leaves the preload as it is makes no survey. */
    if (!run.doomed && !(run.doomed = PyList_New(0)))
        return NULL;
    for (Py_ssize_t i = 0; i < PyList_Size(survivors); i++) {
        PyObject *survivor = PyList_GetItem(survivors, i);
        PyObject *holder = object_class_members(survivor) ?: survivor;
        Verdict verdict = { doom };
        if (object_can_be_cut(holder) && holder != run.doomed && holder != holders)
            object_traverse(holder, judge, &verdict);
        if (verdict.is_cut && PyList_Append(holders, survivor) < 0)
            return NULL;
    }

    for (Py_ssize_t i = 0; i < PyList_Size(holders); i++) {
        PyObject *holder = PyList_GetItem(holders, i);
        if (object_class_members(holder))
            PyType_Modified((PyTypeObject *)holder);
        else
            object_cut(holder, is_doomed);
    }
    if (PyList_SetSlice(survivors, 0, PY_SSIZE_T_MAX, NULL) < 0 ||
        PyList_SetSlice(holders, 0, PY_SSIZE_T_MAX, NULL) < 0)
        return NULL;
    for (Py_ssize_t i = 0; i < PyList_Size(run.doomed); i++) {
        Py_IncRef(Py_None);
        (void)PyList_SetItem(run.doomed, i, Py_None);
    }
    Py_RETURN_NONE;
}

bool census_begin_rehearsal(void) {
    run.is_imported = malloc(census.n_modules * sizeof(*run.is_imported));
    if (!run.is_imported)
        return false;
    memset(run.is_imported, true, census.n_modules * sizeof(*run.is_imported));
    return find_living(&run.changed) && !run.changed.failed;
}

void census_visit_edges(void (*visit)(PyObject *referent, Imprint *imprint)) {
    Edge *edges = (Edge *)census.edges.data;

    for (size_t i = 0; i < census.edges.size / sizeof(*edges); i++)
        if (!edges[i].holder->is_gone && !edges[i].holder->is_changed)
            visit(edges[i].referent, &edges[i].imprint);
}

bool census_release_all(void) {
    PyObject *holders = PyList_New(0);

    if (!holders || !(run.doomed = PyList_New(0)))
        return false;
    add_holders(holders, &run.changed, true);
    add_holders(holders, &run.changed, false);

    PyObject *arguments = Py_BuildValue("N[]", holders);
    return arguments && release(NULL, arguments) && !PyErr_Occurred();
}

void census_end_rehearsal(void) {
    free(run.is_imported);
    buffer_done(&run.changed);
    memset(&run, 0, sizeof(run));
}

static PyObject *destroy_module(PyObject *self, PyObject *module) {
    freefunc destroy = object_module_destructor(module);
    if (destroy)
        destroy(module);
    Py_RETURN_NONE;
}

static bool keep(PyObject *foreign) {
    if (!is_doomed(foreign))
        Py_IncRef(foreign);
    return false;
}

/* disarm(all objects), before the interpreter finalizes itself: what belongs to modules that this run has not
 * imported is to have no effect. */
static PyObject *disarm(PyObject *self, PyObject *objects) {
    for (Py_ssize_t i = 0; run.is_imported && i < PyList_Size(objects); i++) {
        const Entry *entry = find_entry(PyList_GetItem(objects, i));
        if (!entry || is_used(entry) || (entry->owner < 0 && entry->owner != OWNER_KEPT))
            continue;
        if (entry->is_mortal)
            object_disarm(entry->object);
        if (entry->holds_foreign)
            (void)object_holds(entry->object, keep);
    }
    Py_CLEAR(run.doomed);
    Py_RETURN_NONE;
}

int census_add(PyObject *module) {
    static PyMethodDef methods[] = {
        { "take", take, METH_VARARGS },       { "survey", survey, METH_NOARGS },
        { "release", release, METH_VARARGS }, { "destroy_module", destroy_module, METH_O },
        { "disarm", disarm, METH_O },         {},
    };
    return PyModule_AddFunctions(module, methods);
}
