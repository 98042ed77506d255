/* getopt_long() for option letters that begin with "+:": it stops at the first operand, and prints nothing.
 * No value is optional, and no option sets a flag. */

#include <getopt.h>
#include <string.h>

#include "minilibc/minilibc.h"

char *optarg; /* NOLINT(readability-redundant-declaration) */
int optind = 1;

static int take_value(int option, char *attached, int argc, char *const *argv) {
    if (!attached && optind >= argc)
        return ':';
    optarg = attached ?: argv[optind++];
    return option;
}

/* A name may be cut short, as long as only one begins so. */
static int take_long(char *word, int argc, char *const *argv, const struct option *table) {
    const struct option *found = NULL;
    size_t length = strcspn(word, "="), n_found = 0;

    for (; table->name && !(found && !found->name[length]); table++)
        if (strncmp(table->name, word, length) == 0) {
            n_found = table->name[length] ? n_found + 1 : 1;
            found = table;
        }
    if (n_found != 1 || (word[length] && !found->has_arg))
        return '?';
    return found->has_arg ? take_value(found->val, word[length] ? word + length + 1 : NULL, argc, argv)
                          : found->val;
}

int getopt_long(int argc, char *const *argv, const char *letters, const struct option *table,
                int *ret_index) {
    static char *rest; /* of a word with several letters */

    optarg = NULL;
    if (!rest) {
        char *word = optind < argc ? argv[optind] : NULL;
        if (!word || word[0] != '-' || !word[1])
            return -1;
        if (word[1] == '-') {
            optind++;
            return word[2] ? take_long(word + 2, argc, argv, table) : -1;
        }
        rest = word + 1;
    }

    const char *letter = *rest == ':' ? NULL : strchr(letters + strlen("+:"), *rest);
    char *after = rest[1] ? rest + 1 : NULL;
    bool has_value = letter && letter[1] == ':';

    rest = has_value ? NULL : after;
    optind += !rest;
    return !letter ? '?' : has_value ? take_value(*letter, after, argc, argv) : *letter;
}
