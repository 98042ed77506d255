#include "runtime/python/argv.h"

#include "runtime/python/api.h"

#include <link.h>
#include <wchar.h>

#include "base/strv.h"

/* In words. PyConfig is part of a larger struct, and no version has these lists further from its start. */
#define CONFIG_SIZE_MAX 64
#define ADDRESS_MIN 65536

/* PyWideStringList */
typedef struct WordList {
    Py_ssize_t length;
    wchar_t **items;
} WordList;

static struct {
    WordList *of_process; /* for Py_GetArgcArgv() */
    WordList *original;   /* PyConfig.orig_argv */
    WordList *of_program; /* PyConfig.argv */
} found;

static int search_library(struct dl_phdr_info *library, size_t size, void *wanted) {
    bool is_interpreter = false;

    for (const ElfW(Phdr) *part = library->dlpi_phdr; part < library->dlpi_phdr + library->dlpi_phnum;
         part++) {
        char *start = (char *)(library->dlpi_addr + part->p_vaddr); /* NOLINT(performance-no-int-to-ptr) */
        if (part->p_type != PT_LOAD)
            continue;
        /* The code comes before the variables. */
        is_interpreter |= (uintptr_t)Py_GetArgcArgv - (uintptr_t)start < part->p_memsz;
        if (!is_interpreter || !(part->p_flags & PF_W))
            continue;
        for (char *at = start + -(uintptr_t)start % sizeof(void *);
             !found.of_process && at + sizeof(WordList) <= start + part->p_memsz; at += sizeof(void *))
            if (memcmp(at, wanted, sizeof(WordList)) == 0)
                found.of_process = (WordList *)at;
    }
    return is_interpreter;
}

static WordList *search_config(Py_ssize_t length) {
    Py_ssize_t *words = _Py_GetConfig ? (Py_ssize_t *)_Py_GetConfig() : NULL;

    for (size_t i = 0; words && i < CONFIG_SIZE_MAX; i++)
        if (words[i] == length && (size_t)words[i + 1] >= ADDRESS_MIN)
            return (WordList *)(words + i);
    return NULL;
}

void argv_find(void) {
    wchar_t **words;
    int n_words, n_empty = 0;

    Py_GetArgcArgv(&n_words, &words);
    /* The start script is followed by empty words alone. */
    while (n_empty < n_words && !*words[n_words - 1 - n_empty])
        n_empty++;
    if (found.of_process || n_empty == 0)
        return;

    (void)dl_iterate_phdr(search_library, &(WordList){ n_words, words });
    found.original = search_config(n_words);
    found.of_program = search_config(1 + n_empty);
}

/* The interpreter frees the list as it ends. The old one stays, since a library may have kept it. */
static int fill(WordList *list, const char *first, char *const *rest, void *(*allocate)(size_t size)) {
    size_t n_words = 1 + strv_length(rest), length;
    if (!list)
        return 0;

    wchar_t **items = allocate(n_words * sizeof(*items));
    for (size_t i = 0; items && i < n_words; i++) {
        wchar_t *word = Py_DecodeLocale(i == 0 ? first : rest[i - 1], &length);
        items[i] = word ? allocate((length + 1) * sizeof(*word)) : NULL;
        if (!items[i])
            return -ENOMEM;
        wmemcpy(items[i], word, length + 1);
        PyMem_RawFree(word);
    }
    if (!items)
        return -ENOMEM;
    *list = (WordList){ (Py_ssize_t)n_words, items };
    return 0;
}

int argv_replace(char *const *words, const RuntimeCommand *parsed) {
    const char *name = parsed->entry == RUNTIME_ENTRY_SCRIPT ? parsed->operand
                       : parsed->entry == RUNTIME_ENTRY_CODE ? "-c"
                                                             : "-m";

    int r = fill(found.of_process, words[0], words + 1, malloc);
    if (r >= 0)
        r = fill(found.original, words[0], words + 1, PyMem_RawMalloc);
    return r < 0 ? r : fill(found.of_program, name, words + parsed->operand_index + 1, PyMem_RawMalloc);
}
