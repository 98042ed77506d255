/* The text of a policy. See zygote.seccomp(5). */
#include <linux/sched.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include "base/text.h"
#include "config/lines.h"
#include "config/lookup.h"
#include "config/spelling.h"
#include "config/value.h"
#include "seccomp/rules.h"

#define INCLUDES_MAX 32
#define GROUPS_MAX 256
/* Groups of groups could make a short file cost any time and memory. */
#define MENTIONS_MAX 100000

typedef struct Group {
    char *name;
    Buffer calls; /* of int */
} Group;

typedef struct Parser {
    Ruleset *ruleset;
    char *const *folders;
    char **included;
    bool reading[INCLUDES_MAX]; /* for each of those */
    Group groups[GROUPS_MAX];
    size_t n_groups, n_mentions;
    char ***errors; /* if it is not NULL, a bad line is added to this list and skipped */
} Parser;

/* All have the same value in the 32-bit and the 64-bit ABIs. */
/* clang-format off */
#define NAMED(constant) { #constant, constant }
static const struct {
    const char *name;
    uint32_t value;
} constants[] = {
    NAMED(AF_UNIX), NAMED(AF_INET), NAMED(AF_INET6), NAMED(AF_NETLINK), NAMED(AF_PACKET), NAMED(AF_ALG),
    NAMED(AF_BLUETOOTH), NAMED(AF_CAN), NAMED(AF_VSOCK),
    NAMED(SOCK_STREAM), NAMED(SOCK_DGRAM), NAMED(SOCK_RAW), NAMED(SOCK_SEQPACKET),
    NAMED(CLONE_NEWCGROUP), NAMED(CLONE_NEWIPC), NAMED(CLONE_NEWNET), NAMED(CLONE_NEWNS), NAMED(CLONE_NEWPID),
    NAMED(CLONE_NEWTIME), NAMED(CLONE_NEWUSER), NAMED(CLONE_NEWUTS), NAMED(CLONE_THREAD),
    NAMED(PROT_READ), NAMED(PROT_WRITE), NAMED(PROT_EXEC),
    NAMED(TIOCSTI), NAMED(TIOCLINUX), NAMED(TIOCSETD),
};
/* clang-format on */

static void parser_done(Parser *parser) {
    for (size_t i = 0; i < parser->n_groups; i++) {
        free(parser->groups[i].name);
        buffer_done(&parser->groups[i].calls);
    }
    strv_free(parser->included);
}

static int parse_term(const char *text, uint32_t *ret, Error *error) {
    const char *hex = startswith(text, "0x");
    if (hex && *hex && strlen(hex) <= 8 && !hex[strspn(hex, TEXT_DIGITS "abcdefABCDEF")]) {
        *ret = (uint32_t)strtoul(hex, NULL, 16);
        return 0;
    }
    if (hex)
        return error_set(error, EINVAL, "\"%.80s\" is not a hexadecimal number of 32 bits", text);

    if (strspn(text, TEXT_DIGITS "-") > 0) {
        uint64_t number = 0;
        int r = value_number(text, 0, UINT32_MAX, &number, error);
        *ret = (uint32_t)number;
        return r;
    }

    Spelling spelling = { .word = text };
    for (size_t i = 0; i < ELEMENTSOF(constants); i++)
        if (streq(constants[i].name, text)) {
            *ret = constants[i].value;
            return 0;
        }
    for (size_t i = 0; i < ELEMENTSOF(constants); i++)
        spelling_offer(&spelling, constants[i].name);
    return spelling_error(&spelling, "constant", error);
}

static bool take(char ***words, const char *expected) {
    bool found = streq_null(**words, expected);
    *words += found;
    return found;
}

/* TERM [| TERM]... */
static int parse_value(char ***words, uint32_t *ret, Error *error) {
    *ret = 0;
    do {
        if (!**words)
            return error_set(error, EINVAL, "the line ends where a value is expected");
        uint32_t term = 0;
        int r = parse_term(*(*words)++, &term, error);
        if (r < 0)
            return r;
        *ret |= term;
    } while (take(words, "|"));
    return 0;
}

/* argN [& MASK] ==|!= VALUE, or argN & MASK */
static int parse_condition(char ***words, Condition *condition, Error *error) {
    char *const *arguments = STRV("arg0", "arg1", "arg2", "arg3", "arg4", "arg5");
    if (!**words)
        return error_set(error, EINVAL, "the line ends where a condition such as arg0 == 1 is expected");

    *condition = (Condition){ .mask = UINT32_MAX };
    while (arguments[condition->argument] && !take(words, arguments[condition->argument]))
        condition->argument++;
    if (!arguments[condition->argument])
        return error_set(error, EINVAL, "\"%.80s\" is not one of arg0 to arg5", **words);

    bool masked = take(words, "&");
    int r = masked ? parse_value(words, &condition->mask, error) : 0;
    if (r < 0)
        return r;

    condition->equal = take(words, "==");
    if (condition->equal || take(words, "!="))
        r = parse_value(words, &condition->value, error);
    else if (!masked)
        return error_set(error, EINVAL, "arg%u must be followed by ==, != or &", condition->argument);
    if (r >= 0 && (condition->mask == 0 || (condition->value & ~condition->mask) != 0))
        return error_set(error, EINVAL, "with the mask 0x%x, comparing to 0x%x always comes out the same",
                         condition->mask, condition->value);
    return r;
}

static int parse_conditions(char **words, Rule *rule, Error *error) {
    do {
        if (rule->n_conditions == CONDITIONS_MAX)
            return error_set(error, EINVAL, "more than %d conditions", CONDITIONS_MAX);
        int r = parse_condition(&words, &rule->conditions[rule->n_conditions++], error);
        if (r < 0)
            return r;
    } while (take(&words, "and"));

    if (*words)
        return error_set(error, EINVAL,
                         "\"%.80s\" follows a condition; join conditions with \"and\", or write two rules",
                         *words);
    return 0;
}

static const Group *find_group(const Parser *parser, const char *name) {
    for (size_t i = 0; i < parser->n_groups; i++)
        if (streq(parser->groups[i].name, name))
            return &parser->groups[i];
    return NULL;
}

static int unknown_group(const Parser *parser, const char *name, Error *error) {
    if (parser->n_groups == 0)
        return error_set(error, EINVAL, "unknown group \"%.80s\"; start with \"include groups\"", name);

    Spelling spelling = { .word = name };
    for (size_t i = 0; i < parser->n_groups; i++)
        spelling_offer(&spelling, parser->groups[i].name);
    return spelling_error(&spelling, "group", error);
}

/* Appends the calls that the words up to `end` stand for. */
static int parse_calls(Parser *parser, char **words, char **end, Buffer *calls, Error *error) {
    if (words == end)
        return error_set(error, EINVAL, "the line names no system call");

    for (; words < end; words++) {
        const char *word = *words;
        if (*word == '@') {
            const Group *group = find_group(parser, word);
            if (!group)
                return unknown_group(parser, word, error);
            buffer_append(calls, group->calls.data, group->calls.size);
        } else if (*word != '-' || call_from_name(word + 1) != CALL_UNKNOWN) {
            int call = CALL_UNKNOWN;
            int r = call_parse(word + (*word == '-'), &call, error);
            if (r < 0)
                return r;
            buffer_append(calls, &call, sizeof(call));
        }
        if (parser->n_mentions + calls->size / sizeof(int) > MENTIONS_MAX)
            return error_set(error, EINVAL, "the groups and rules name more than %d calls in all",
                             MENTIONS_MAX);
    }
    parser->n_mentions += calls->size / sizeof(int);
    return calls->failed ? error_set_oom(error) : 0;
}

static int parse_rule(Parser *parser, char **words, bool allow, Error *error) {
    _cleanup_(buffer_done) Buffer calls = {};
    Rule rule = { .allow = allow };

    char **end = words;
    while (*end && !streq(*end, "if"))
        end++;
    int r = parse_calls(parser, words, end, &calls, error);
    if (r >= 0 && *end)
        r = parse_conditions(end + 1, &rule, error);
    if (r < 0)
        return r;

    for (size_t i = 0; r >= 0 && i < calls.size / sizeof(int); i++)
        r = ruleset_add(parser->ruleset, ((const int *)calls.data)[i], &rule);
    if (r == -E2BIG)
        return error_set(error, r, "more than %d rules with conditions for one call", RULES_PER_CALL_MAX);
    return r < 0 ? error_set_oom(error) : 0;
}

static bool is_reading(const Parser *parser, const char *name) {
    STRV_FOREACH(included, parser->included)
        if (streq(*included, name))
            return parser->reading[included - parser->included];
    return false;
}

static int parse_group(Parser *parser, char **words, Error *error) {
    const char *name = words[0];
    if (!name || name[0] != '@' || !lookup_name_is_valid(name + 1))
        return error_set(error, EINVAL, "a group needs a name, as in: group @mine read write");
    if (find_group(parser, name))
        return error_set(error, EINVAL, "the group %s exists already; choose another name", name);
    if (parser->n_groups == GROUPS_MAX)
        return error_set(error, EINVAL, "more than %d groups", GROUPS_MAX);

    Group group = {};
    int r = parse_calls(parser, words + 1, words + strv_length(words), &group.calls, error);
    for (size_t i = 0; r >= 0 && is_reading(parser, "groups") && i < group.calls.size / sizeof(int); i++)
        if (hashmap_put(&parser->ruleset->grouped, ((const uint32_t *)group.calls.data)[i], parser->ruleset) <
            0)
            r = error_set_oom(error);
    if (r >= 0 && !(group.name = strdup(name)))
        r = error_set_oom(error);
    if (r < 0) {
        buffer_done(&group.calls);
        return r;
    }
    parser->groups[parser->n_groups++] = group;
    return 0;
}

/* Operators need no spaces around them. */
static int split_line(const char *line, char ***words, Error *error) {
    static const char operators[] = "&|=!<>";

    int r = value_check(line, error);
    if (r < 0)
        return r;
    for (size_t n_words = 0; *(line += strspn(line, " \t")); n_words++) {
        size_t length = strspn(line, operators) ?: strcspn(line, " \t&|=!<>");
        if (n_words == VALUE_WORDS_MAX)
            return error_set(error, EINVAL, "more than %d words", VALUE_WORDS_MAX);
        if (memchr(line, ',', length))
            return error_set(error, EINVAL, "separate the names with spaces, not commas");
        if (strv_consume(words, strndup(line, length)) < 0)
            return error_set_oom(error);
        line += length;
    }
    return 0;
}

/* NOLINTBEGIN(misc-no-recursion): INCLUDES_MAX bounds the depth. */
static int read_policy(Parser *parser, const char *name, char *const *paths, Error *error);

/* Each policy is read once. Two that both include "default" would else undo each other's denials. */
static int include(Parser *parser, const char *name, Error *error) {
    if (is_reading(parser, name))
        return error_set(error, ELOOP, "\"%s\" would include itself; to add to it, use %s.seccomp.d/*.conf",
                         name, name);
    if (strv_contains(parser->included, name))
        return 0;
    if (strv_length(parser->included) == INCLUDES_MAX)
        return error_set(error, EINVAL, "more than %d policies in all", INCLUDES_MAX);

    _cleanup_strv_ char **paths = NULL;
    int r = ruleset_find(parser->folders, name, &paths, error);
    return r < 0 ? error_code(r == -ENOENT ? EINVAL : r) : read_policy(parser, name, paths, error);
}

static int parse_line(Parser *parser, const char *line, bool *has_rules, Error *error) {
    enum {
        ALLOW,
        DENY,
        GROUP,
        INCLUDE
    };
    _cleanup_strv_ char **words = NULL;
    unsigned verb = 0;

    int r = split_line(line, &words, error);
    if (r < 0 || !words)
        return r;
    r = value_choice(words[0], STRV("allow", "deny", "group", "include"), &verb, error);
    if (r < 0)
        return r;

    if (verb == GROUP)
        return parse_group(parser, words + 1, error);
    if (verb != INCLUDE) {
        *has_rules = true;
        return parse_rule(parser, words + 1, verb == ALLOW, error);
    }
    if (*has_rules)
        return error_set(error, EINVAL, "\"include\" would override the rules above it; move it to the top");
    if (!words[1])
        return error_set(error, EINVAL, "the line names no policy");
    for (char **name = words + 1; r >= 0 && *name; name++)
        r = include(parser, *name, error);
    return r;
}

static int read_file(Parser *parser, const char *path, Error *error) {
    _cleanup_(lines_done) Lines lines = {};
    bool has_rules = false;
    Error cause = {};
    char *line = NULL;

    int r = lines_from_file(&lines, path, error);
    if (r < 0)
        return r;
    while (r >= 0 && (r = lines_next(&lines, &line, &cause)) > 0) {
        r = parse_line(parser, line, &has_rules, &cause);
        if (r < 0 && parser->errors)
            r = strv_addf(parser->errors, "%s:%u: %s", path, lines.number, cause.message);
    }
    /* A long chain of includes must not push the cause out of the message. */
    if (r < 0 && *cause.message == '/' && strlen(cause.message) > sizeof(cause.message) / 2)
        return error_set(error, r, "%s", cause.message);
    return r < 0 ? error_set(error, r, "%s:%u: %s", path, lines.number, cause.message) : 0;
}

static int read_policy(Parser *parser, const char *name, char *const *paths, Error *error) {
    size_t index = strv_length(parser->included);
    if (strv_add(&parser->included, name) < 0)
        return error_set_oom(error);

    parser->reading[index] = true;
    STRV_FOREACH(path, paths) {
        int r = read_file(parser, *path, error);
        if (r < 0)
            return r;
    }
    parser->reading[index] = false;
    return 0;
}
/* NOLINTEND(misc-no-recursion) */

int ruleset_find(char *const *folders, const char *name, char ***ret, Error *error) {
    int r = lookup_name_is_valid(name) ? lookup_with_drop_ins(folders, name, ".seccomp", ret, error) : 0;
    if (r != 0)
        return r == -ENOENT ? -ENOLINK : r;

    _cleanup_strv_ char **names = NULL;
    (void)lookup_names(folders, ".seccomp", &names, NULL);
    if (strv_contains(names, name))
        return error_set(error, ENOENT, "the syscall policy \"%s\" %s", name,
                         lookup_name_is_valid(name)
                             ? "is masked, or its file is empty"
                             : "needs a name of letters, digits, \"_\", \"-\" and \".\"");

    Spelling spelling = { .word = name };
    STRV_FOREACH(known, names)
        spelling_offer(&spelling, *known);
    (void)spelling_error(&spelling, "syscall policy", error);
    return -ENOENT;
}

void ruleset_list_errors(char *const *folders, const char *name, char *const *paths, char ***errors) {
    _cleanup_(ruleset_done) Ruleset ruleset = {};
    _cleanup_(parser_done) Parser parser = { .ruleset = &ruleset, .folders = folders, .errors = errors };
    (void)read_policy(&parser, name, paths, &(Error){});
}

int ruleset_read(Ruleset *ruleset, char *const *folders, const char *name, char *const *paths, Error *error) {
    _cleanup_(parser_done) Parser parser = { .ruleset = ruleset, .folders = folders };
    return read_policy(&parser, name, paths, error);
}
