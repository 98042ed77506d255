/* For a fork, what execve() would have done: the name, and arguments and environment where a program and
 * /proc expect them. */
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/file.h"
#include "base/strv.h"
#include "base/text.h"
#include "sandbox/steps.h"

int prepare_name(Specialization *s, const char *stat, Error *error) {
    Prepared *prepared = s->prepared;
    MemoryMap *map = &prepared->memory_map;

    /* PR_SET_MM_MAP, the only form that needs no privilege, sets all of these at once. */
    const struct {
        unsigned column;
        uint64_t *field;
    } columns[] = {
        { 26, &map->start_code }, { 27, &map->end_code }, { 28, &map->start_stack },
        { 45, &map->start_data }, { 46, &map->end_data }, { 47, &map->start_brk },
    };
    int r = file_stat_column(stat, 23, &prepared->address_space);
    for (size_t i = 0; r >= 0 && i < ELEMENTSOF(columns); i++)
        r = file_stat_column(stat, columns[i].column, columns[i].field);
    if (r < 0)
        return error_set_errno(error, r, "cannot read the memory layout from /proc/self/stat");
    map->exe_fd = UINT32_MAX;

    /* /proc/self/auxv is closed to a process that is not dumpable. */
    for (unsigned long type = 1; type < AUXV_TYPES_MAX; type++) {
        errno = 0;
        unsigned long value = getauxval(type);
        if (errno == 0)
            prepared->auxv[prepared->n_auxv++] = (ElfW(auxv_t)){ type, { value } };
    }
    prepared->n_auxv++;
    return 0;
}

static size_t size_of_strings(char *const *vector) {
    size_t size = 0;
    STRV_FOREACH(item, vector)
        size += strlen(*item) + 1;
    return size;
}

/* Fills `pointers`, with its closing NULL, and returns the end of the strings. */
static char *lay_out(char *const *vector, char **pointers, char *strings) {
    STRV_FOREACH(item, vector) {
        *pointers++ = strings;
        strings = stpcpy(strings, *item) + 1;
    }
    *pointers = NULL;
    return strings;
}

int step_name(Specialization *s, Error *error) {
    const Plan *plan = s->plan;
    Prepared *prepared = s->prepared;
    MemoryMap *map = &prepared->memory_map;

    char *const *command = plan->command && plan->command[0] ? plan->command : plan->argv;
    size_t argc = strv_length(command), n_pointers = 1 + argc + 1 + strv_length(plan->envp) + 1;
    if (argc == 0)
        return error_set(error, EINVAL, "the command is empty");

    /* The program owns this from now on. */
    size_t auxv_size = prepared->n_auxv * sizeof(*prepared->auxv);
    uintptr_t *block = malloc(n_pointers * sizeof(char *) + auxv_size + size_of_strings(command) +
                              (plan->name ? strlen(plan->name) + 1 : 0) + size_of_strings(plan->envp));
    if (!block)
        return error_set_oom(error);
    block[0] = argc;
    s->argc = (int)argc;
    s->argv = (char **)block + 1;
    s->envp = s->argv + argc + 1;

    /* A name lies between the program's own argv[0] and the rest, and /proc shows the arguments from it on.
     */
    s->argv[0] = mempcpy(block + n_pointers, prepared->auxv, auxv_size);
    char *at = stpcpy(s->argv[0], command[0]) + 1;
    map->arg_start = (uintptr_t)(plan->name ? at : s->argv[0]);
    if (plan->name)
        at = stpcpy(at, plan->name) + 1;
    at = lay_out(command + 1, s->argv + 1, at);
    map->arg_end = map->env_start = (uintptr_t)at;
    map->env_end = (uintptr_t)lay_out(plan->envp, s->envp, at);

    map->brk = (uintptr_t)syscall(SYS_brk, 0);
    if (prctl(PR_SET_MM, PR_SET_MM_MAP, map, sizeof(*map), 0) < 0)
        return decline(s, error_set_errno(error, errno,
                                          "cannot replace the command line, which takes a kernel with "
                                          "CONFIG_CHECKPOINT_RESTORE"));
    if (prctl(PR_SET_NAME, plan->name ?: path_name(plan->path ?: command[0]), 0, 0, 0) < 0)
        return decline(s, error_set_errno(error, errno, "cannot set the process's name"));
    return 0;
}
