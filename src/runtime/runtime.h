/* All that zygoted and zygotectl know about a language. Each folder here defines one descriptor, named
 * NAME_runtime, and no code outside the folder refers to the language. The part that runs inside a zygote
 * is described in zygote/hooks.h. */
#pragma once

#include "base/error.h"
#include "protocol/target.h"

typedef enum RuntimeEntry {
    RUNTIME_ENTRY_SCRIPT,
    RUNTIME_ENTRY_MODULE, /* a name that the interpreter looks up */
    RUNTIME_ENTRY_CODE,   /* source text on the command line */
} RuntimeEntry;

/* The word of Programs= that stands for RUNTIME_ENTRY_CODE. */
#define RUNTIME_PROGRAM_CODE "-c"

/* What an interpreter's command line asks it to run. */
typedef struct RuntimeCommand {
    RuntimeEntry entry;
    const char *operand;      /* the script, module or code; points into the command */
    size_t operand_index;     /* the word that holds it; the program's own arguments follow */
    const char *program_name; /* what the program sees as its name while it loads; NULL if that varies */
} RuntimeCommand;

/* The descriptor on which a command that runs for `zygotectl learn` reports, in lines:
 *
 *     loading USEC             first: the CPU time that the start-up took, without the modules
 *     refuse TEXT              the command cannot be learnt, and has not run
 *     module NAME IMPORTER     it begins to load. IMPORTER is "-" for the program.
 *     done NAME HAS_NAME IS_FINAL USEC
 *                              it has loaded. With HAS_NAME, it can stand in Preload=. With IS_FINAL,
 *                              neither it nor what it needs can be loaded a second time.
 *     needs NAME OTHER         it cannot be preloaded without the other
 *     assume NAME WORD         nor without this word before it in Preload=
 *     skip NAME TEXT           it is left out, and why
 *     suspect NAME TEXT        it is to blame if a zygote refuses the word of Preload= that loads it
 *     doubt NAME OTHER TEXT    unless the other module is preloaded, a launch would load it again
 *     keyed NAME TEXT          it ties a zygote to one directory or environment, and how
 *     pure NAME LINE           a line for the file of Cache=, unless the module is preloaded
 *     ending USEC              when the modules begin to be finalized, by CLOCK_MONOTONIC
 *     overhead USEC            time that a direct run would not have taken
 *
 * The number is high, to stay clear of the descriptors that the command inherits. */
#define LEARN_REPORT_FD 250

/* How to run a command so that it reports. It owns its members. */
typedef struct LearnCommand {
    char *path, **argv;
    char **environment;  /* comes in as a copy of ours */
    char *program;       /* for Programs=, or NULL */
    const char *library; /* zygote-LIBRARY.so is put first in LD_PRELOAD, and must take itself out */
} LearnCommand;

typedef struct Runtime {
    const char *name; /* the value of Runtime= */

    /* Required. A zygote is the program started with zygote-MODULE.so in LD_PRELOAD. */
    const char *module;
    /* A program in the libexec folder that takes the place of Executable=, or NULL. */
    const char *host;
    /* The text of a script to start the program on. Without one it gets --help, which it never sees. */
    const char *start_script;

    /* Whether Executable= must match in its folder too, because one file serves many installations. */
    bool folder_matters;
    bool supports_fast_exit;
    bool takes_cache; /* see Cache= */
    /* The program looks in HOME while it starts. The module reports that only if it finds something there,
     * so that users can share a zygote. */
    bool searches_home;
    /* The prefixes of the variables that the program reads while it starts. */
    const char *const *startup_variables;
    /* Variables that act while a process starts or ends, so that no fork can honour them. */
    const char *const *unforkable_variables;

    /* The functions may be NULL. */

    /* Fails if a word cannot stand in Preload=. */
    int (*check_preload)(const char *word, Error *error);
    /* Whether a word of Programs= is a module's name rather than a path. */
    bool (*names_module)(const char *word);
    /* For an interpreter; Programs= requires it. Appends each option, which a zygote must have been started
     * with too, to *options if that is not NULL. Returns -ENOTSUP for a command that a fork cannot serve. */
    int (*parse_command)(char *const *command, RuntimeCommand *ret, char ***options, Error *error);
    /* Whether a command that begins with this word is to be run by `host`. */
    bool (*needs_host)(const char *word);

    /* For `zygotectl learn`: whether the program at this path is of this language. A runtime that can learn
     * and has no such function takes the programs that no other claims. */
    bool (*recognizes)(const char *program);
    int (*learn)(const char *libexec_folder, const Target *target, char *const *argv, LearnCommand *command,
                 Error *error);
} Runtime;
