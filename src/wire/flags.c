#include "wire/flags.h"

#include "base/text.h"
#include "config/sandbox.h"
#include "protocol/app.h"

typedef struct Flag Flag;
typedef int FlagParser(const Flag *flag, const char *value, WireRequest *request, Error *error);

enum {
    ONCE = 1 << 0,        /* giving it again is an error; else the last one counts, or all add up */
    NEXT_LINE = 1 << 1,   /* its value is the next argument */
    HANDED_OVER = 1 << 2, /* the program gets to see it */
};

struct Flag {
    const char *name; /* ends in "=" if a value is attached */
    FlagParser *parse;
    size_t offset;
    unsigned traits;
    const char *constant;
    WireKind kind;
};

#define FIELD_OF(type, flag, request) (*(type *)((char *)(request) + (flag)->offset))

static int set_true(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    FIELD_OF(bool, flag, request) = true;
    return 0;
}

static int set_text(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    FIELD_OF(const char *, flag, request) = flag->constant ?: value;
    return 0;
}

/* An empty list has no items, but an empty item counts. */
static int split(const char *list, char ***ret, Error *error) {
    for (const char *item = list; *list; item++) {
        size_t length = strcspn(item, ",");
        if (strv_length(*ret) == VALUE_WORDS_MAX * 3)
            return error_set(error, E2BIG, "the list has more than %d items", VALUE_WORDS_MAX * 3);
        if (strv_consume(ret, strndup(item, length)) < 0)
            return error_set_oom(error);
        item += length;
        if (!*item)
            break;
    }
    return 0;
}

static int read_id(const char *text, uint32_t *ret, Error *error) {
    uint64_t id = 0;
    if (text_to_number(text, UINT32_MAX - 1, &id) < 0)
        return error_set(error, EINVAL, "\"%.80s\" is not a decimal id", text);
    *ret = (uint32_t)id;
    return 0;
}

static int parse_id(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    int r = read_id(value, &(uint32_t){ 0 }, error);
    return r < 0 ? r : set_text(flag, value, request, error);
}

static int parse_groups(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    _cleanup_strv_ char **groups = NULL;
    int r = split(value, &groups, error);
    STRV_FOREACH(group, groups)
        if (r >= 0)
            r = read_id(*group, &(uint32_t){ 0 }, error);
    return r < 0 ? r : set_text(flag, value, request, error);
}

/* Java has no unsigned numbers, so RLIM_INFINITY comes as -1. */
static const char *limit_text(const char *text) {
    uint64_t number = 0;
    if (streq(text, "-1"))
        return "infinity";
    if (text_to_number(text, UINT64_MAX, &number) < 0)
        return NULL;
    return number == LIMIT_INFINITY ? "infinity" : text;
}

static int parse_limit(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    _cleanup_strv_ char **parts = NULL;
    uint64_t resource = 0;

    int r = split(value, &parts, error);
    if (r < 0)
        return r;
    if (strv_length(parts) != 3 || text_to_number(parts[0], RLIM_NLIMITS - 1, &resource) < 0 ||
        !limit_text(parts[1]) || !limit_text(parts[2]))
        return error_set(error, EINVAL, "\"%.80s\" is not a resource from 0 to %d, a soft and a hard limit",
                         value, RLIM_NLIMITS - 1);
    r = strv_addf(&request->limits, "%s=%s:%s", sandbox_limit_name((int)resource), limit_text(parts[1]),
                  limit_text(parts[2]));
    return r < 0 ? error_set_oom(error) : 0;
}

static int parse_capabilities(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    _cleanup_strv_ char **sets = NULL;
    int r = split(value, &sets, error);
    if (r < 0)
        return r;

    bool none = sets && strv_length(sets) <= 2;
    STRV_FOREACH(set, sets) {
        const char *digits = startswith(*set, "0x") ?: *set;
        none = none && *digits && !digits[strspn(digits, "0")];
    }
    return none ? 0
                : error_set(error, EPERM, "only 0 is accepted; capabilities come from root's files alone");
}

static int parse_folder(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    if (*value != '/')
        return error_set(error, EINVAL, "\"%.200s\" is not an absolute path", value);
    return set_text(flag, value, request, error);
}

static int parse_data_map(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    _cleanup_strv_ char **items = NULL;
    int r = split(value, &items, error);
    if (r < 0)
        return r;
    if (strv_length(items) % 3 != 0)
        return error_set(error, EINVAL, "the list is not made of triples of package, volume and inode");

    request->hides_apps = true;
    for (char **triple = items; triple && *triple; triple += 3) {
        /* The name becomes part of a path. */
        if (!name_is_valid(triple[0]))
            return error_set(error, EINVAL, "\"%.80s\" is not the name of an app", triple[0]);
        if (strv_add_unique(&request->shown_apps, triple[0]) < 0)
            return error_set_oom(error);
    }
    return 0;
}

static int parse_instruction_set(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    static const char *const abis[][2] = {
        { "x86", "x86" },
        { "x86_64", "x86_64" },
        { "arm", "armeabi-v7a" },
        { "arm64", "arm64-v8a" },
    };
    for (size_t i = 0; i < ELEMENTSOF(abis); i++)
        if (streq(value, abis[i][0]) || streq(value, abis[i][1]))
            return set_text(flag, abis[i][1], request, error);
    return error_set(error, ENOEXEC, "unsupported ABI \"%.80s\"; write x86, x86_64, arm or arm64", value);
}

static int parse_wrapper(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    int r = value_words(value, &request->wrapper, error);
    return r >= 0 && !request->wrapper ? error_set(error, EINVAL, "the wrapper's command is empty") : r;
}

static int parse_number(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    return value_signed(value, INT32_MIN, INT32_MAX, &(int32_t){ 0 }, error);
}

static int parse_pool(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    return value_boolean(value, &request->pool_enabled, error);
}

static int parse_range_end(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    return read_id(value, &FIELD_OF(uint32_t, flag, request), error);
}

static int add_preload(const Flag *flag, const char *value, WireRequest *request, Error *error) {
    if (!*value)
        return error_set(error, EINVAL, "the name is empty");
    return strv_add(&request->preload, value) < 0 ? error_set_oom(error) : 0;
}

/* clang-format off */
#define AT(member) offsetof(WireRequest, member)
#define STORAGE(view) set_text, AT(storage), .constant = (view)

static const Flag flags[] = {
    { "--query-abi-list",                  .kind = WIRE_QUERY_ABI_LIST },
    { "--get-pid",                         .kind = WIRE_GET_PID },
    { "--preload-default",                 .kind = WIRE_PRELOAD_DEFAULT },
    { "--boot-completed",                  .kind = WIRE_BOOT_COMPLETED },
    { "--usap-pool-enabled=",              parse_pool, .kind = WIRE_USAP_POOL },

    { "--runtime-args",                    set_true,              AT(runtime_args) },
    { "--setuid=",                         parse_id,              AT(uid), ONCE },
    { "--setgid=",                         parse_id,              AT(gid), ONCE },
    { "--setgroups=",                      parse_groups,          AT(groups), ONCE },
    { "--rlimit=",                         parse_limit },
    { "--capabilities=",                   parse_capabilities,    .traits = ONCE },
    { "--nice-name=",                      set_text,              AT(nice_name), ONCE },
    { "--seinfo=",                         set_text,              AT(seinfo), ONCE },
    { "--app-data-dir=",                   parse_folder,          AT(data_folder) },
    { "--mount-external-default",          STORAGE("none") },
    { "--mount-external-read",             STORAGE("read") },
    { "--mount-external-write",            STORAGE("write") },
    { "--mount-external-full",             STORAGE("write") },
    { "--mount-external-legacy",           STORAGE("write") },
    { "--mount-external-installer",        STORAGE("write") },
    { "--mount-external-pass-through",     STORAGE("write") },
    { "--mount-external-android-writable", STORAGE("write") },
    { "--bind-mount-data-dirs",            set_true,              AT(hides_apps) },
    { "--bind-mount-storage-dirs",         set_true,              AT(hides_apps) },
    { "--pkg-data-info-map=",              parse_data_map },
    { "--whitelisted-data-info-map=",      parse_data_map },
    { "--allowlisted-data-info-map=",      parse_data_map },
    { "--instruction-set=",                parse_instruction_set, AT(abi) },
    { "--invoke-with",                     parse_wrapper,         .traits = ONCE | NEXT_LINE },
    { "--start-child-zygote",              set_true,              AT(child_zygote) },
    { "--is-top-app",                      set_true,              AT(is_top_app) },
    /* Every program is dumpable, as it is after execve(), so a debugger needs nothing more from us. */
    { "--runtime-flags=",                  parse_number,          .traits = HANDED_OVER },
    { "--enable-debugger",                 .traits = HANDED_OVER },
    { "--package-name=",                   set_text,              AT(package), ONCE | HANDED_OVER },
    { "--target-sdk-version=",             parse_number,          .traits = ONCE | HANDED_OVER },
    { "--disabled-compat-changes=",        .traits = HANDED_OVER },
    { "--enable-jni-logging",              .traits = HANDED_OVER },
    { "--enable-safemode",                 .traits = HANDED_OVER },
    { "--enable-checkjni",                 .traits = HANDED_OVER },
    { "--enable-jit",                      .traits = HANDED_OVER },
    { "--enable-assert",                   .traits = HANDED_OVER },
    { "--generate-debug-info",             .traits = HANDED_OVER },
    { "--always-jit",                      .traits = HANDED_OVER },
    { "--native-debuggable",               .traits = HANDED_OVER },
    {},
};

/* After the entry of a child zygote. */
static const Flag child_flags[] = {
    { "--zygote-socket=",                  set_text,              AT(socket), ONCE },
    { "--uid-range-start=",                parse_range_end,       AT(uid_first), ONCE },
    { "--uid-range-end=",                  parse_range_end,       AT(uid_last), ONCE },
    { "--preload=",                        add_preload },
    { "--abi-list=" },
    {},
};
/* clang-format on */

_Static_assert(ELEMENTSOF(flags) <= 64, "read_flags() has a bit for each flag");

const char *wire_flag_name(size_t index) {
    size_t n_flags = ELEMENTSOF(flags) - 1;
    if (index < n_flags)
        return flags[index].name;
    return index - n_flags < ELEMENTSOF(child_flags) ? child_flags[index - n_flags].name : NULL;
}

static const Flag *find_flag(const Flag *table, const char *argument) {
    for (const Flag *flag = table; flag->name; flag++)
        if (endswith(flag->name, "=") ? startswith(argument, flag->name) != NULL
                                      : streq(argument, flag->name))
            return flag;
    return NULL;
}

/* Moves `cursor` to the first argument that is no flag of the table. */
static int read_flags(const Flag *table, char *const **cursor, WireRequest *request, Error *error) {
    uint64_t seen = 0;

    for (const Flag *flag; **cursor && (flag = find_flag(table, **cursor)); ++*cursor) {
        const char *argument = **cursor, *value = argument + strlen(flag->name);
        uint64_t bit = UINT64_C(1) << (flag - table);

        if ((seen & bit) && (flag->traits & ONCE))
            return error_set(error, EINVAL, "%s is given twice", flag->name);
        seen |= bit;
        if (flag->kind != WIRE_LAUNCH && request->kind != WIRE_LAUNCH)
            return error_set(error, EINVAL, "%s needs a request of its own", flag->name);
        request->kind = flag->kind ?: request->kind;

        if ((flag->traits & NEXT_LINE) && !(value = *++*cursor))
            return error_set(error, EINVAL, "%s needs a value on the next line", flag->name);
        int r = flag->parse ? flag->parse(flag, value, request, error) : 0;
        if (r < 0)
            return error_set(error, r, "%s: %s", flag->name, error->message);
        if ((flag->traits & HANDED_OVER) && strv_add(&request->handed_over, argument) < 0)
            return error_set_oom(error);
    }
    return 0;
}

static int read_child_zygote(WireRequest *request, Error *error) {
    char *const *rest = request->command + 1;
    request->uid_first = request->uid_last = UINT32_MAX;

    int r = read_flags(child_flags, &rest, request, error);
    if (r < 0)
        return r;
    if (*rest)
        return error_set(error, EINVAL, "a child zygote takes no argument \"%.80s\"", *rest);
    if (!request->socket || !*request->socket || request->uid_last == UINT32_MAX ||
        request->uid_first > request->uid_last)
        return error_set(error, EINVAL,
                         "--start-child-zygote needs --zygote-socket= after the entry, and a range from "
                         "--uid-range-start= up to --uid-range-end=");
    return request->wrapper ? error_set(error, EINVAL, "a child zygote is a fork, and has no wrapper") : 0;
}

int wire_request_parse(char *const *arguments, WireRequest *request, Error *error) {
    int r = read_flags(flags, &arguments, request, error);
    if (r < 0)
        return r;
    request->command = arguments + (*arguments && streq(*arguments, "--"));

    const char *entry = request->command[0];
    if (request->kind != WIRE_LAUNCH)
        return entry ? error_set(error, EINVAL, "a query takes no argument \"%.80s\"", entry) : 0;
    if (entry && entry[0] != '/' && !streq(entry, WIRE_APP_ENTRY))
        return error_set(error, EINVAL,
                         "\"%.200s\" is not a known flag, the absolute path of a program, or " WIRE_APP_ENTRY,
                         entry);
    if (!request->runtime_args)
        return error_set(error, EINVAL, "a launch needs --runtime-args");
    if (!entry)
        return error_set(error, EINVAL, "a launch needs an entry after its flags");
    if (entry[0] != '/' && !request->package && !request->nice_name)
        return error_set(error, EINVAL, WIRE_APP_ENTRY " needs --package-name= or --nice-name= for the app");
    return request->child_zygote ? read_child_zygote(request, error) : 0;
}

void wire_request_done(WireRequest *request) {
    strv_free(request->limits);
    strv_free(request->shown_apps);
    strv_free(request->wrapper);
    strv_free(request->handed_over);
    strv_free(request->preload);
    *request = (WireRequest){};
}
