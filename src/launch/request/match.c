#include "launch/request/match.h"

#include <unistd.h>

#include "base/strv.h"
#include "base/text.h"
#include "launch/zygotes/profile.h"

/* Far more than anyone types. Each letter can be an option, to be kept and compared. */
#define OPTIONS_SIZE_MAX 4096
#define HOW_TO_LEARN "; to write one for it, put `zygotectl learn --` before the command"

static bool same_program(const Definition *definition, const Target *target) {
    if (!definition->executable || !target->program ||
        !file_id_is(&target->program_id, definition->executable))
        return false;
    if (!definition->runtime || !definition->runtime->folder_matters)
        return true;

    const char *name = path_name(definition->executable);
    _cleanup_free_ char *folder = strndup(definition->executable, (size_t)(name - definition->executable));
    return folder && file_id_is(&target->folder_id, folder);
}

static bool lists_program(const Definition *definition, const Target *target, char *const *command) {
    const Runtime *runtime = definition->runtime;
    RuntimeCommand parsed;

    if (!runtime || !runtime->parse_command || runtime->parse_command(command, &parsed, NULL, NULL) < 0)
        parsed = (RuntimeCommand){ RUNTIME_ENTRY_SCRIPT, .operand_index = target->script_index };
    STRV_FOREACH(program, definition->programs)
        if (parsed.entry == RUNTIME_ENTRY_SCRIPT
                ? parsed.operand_index == target->script_index && **program == '/' &&
                      file_id_is(&target->script_id, *program)
                : streq(*program, parsed.entry == RUNTIME_ENTRY_CODE ? RUNTIME_PROGRAM_CODE : parsed.operand))
            return true;
    return false;
}

/* A bad file must not take launches from a good one, unless it was meant to confine them. Nor must one that a
 * package ships take them from the administrator's. Then one that names the script beats one that takes any.
 */
static unsigned rank_of(const Definition *definition, const char *vendor_folder) {
    const char *rest = startswith(definition->path, vendor_folder);
    return (!definition->unusable || definition->sandbox_lost ? 4U : 0U) + (rest && *rest == '/' ? 0U : 2U) +
           (definition->programs ? 1U : 0U);
}

static bool has_abi(const Definition *definition, const Target *target) {
    return !definition->abi || streq_null(definition->abi, target->abi);
}

static int check_abi(const Definition *definition, const Target *target, Error *error) {
    if (has_abi(definition, target))
        return 0;
    return error_set(error, ENOTSUP, "unsupported ABI: %s is %s, and %s says ABI=%s", target->program,
                     target->abi, definition->path, definition->abi);
}

static bool may_be_meant(const Definition *definition, const Target *target) {
    return definition->unread || (definition->subject_lost && !definition->by_name_only &&
                                  (!definition->executable || access(definition->executable, F_OK) < 0 ||
                                   same_program(definition, target)));
}

/* The problem with a file that may have been meant to confine the launch, or NULL. */
static const char *find_lost_sandbox(const Definitions *definitions, const Definition *chosen,
                                     const LaunchRequest *request) {
    /* A manifest's sandbox replaces that of any definition. */
    if (request->sandbox)
        return NULL;
    if (chosen && chosen->sandbox_lost)
        return chosen->problem;
    for (size_t i = 0; !request->run.zygote && i < definitions->n_items; i++)
        if (may_be_meant(definitions->items[i], &request->run.target))
            return definitions->items[i]->problem;
    return definitions->unread ? definitions->problem : NULL;
}

static Definition *find(const Definitions *definitions, const char *vendor_folder, const Target *target,
                        char *const *command, const Definition **ret_near) {
    Definition *best = NULL;
    unsigned best_rank = 0;

    for (size_t i = 0; i < definitions->n_items; i++) {
        Definition *definition = definitions->items[i];
        if (definition->by_name_only || !same_program(definition, target))
            continue;
        if (definition->programs && !lists_program(definition, target, command)) {
            *ret_near = definition;
            continue;
        }
        /* Among equals, one of the program's ABI wins. */
        unsigned rank = 2 * rank_of(definition, vendor_folder) + has_abi(definition, target);
        if (!best || rank > best_rank) {
            best = definition;
            best_rank = rank;
        }
    }
    return best;
}

static int read_options(const Runtime *runtime, Match *match, Error *reason) {
    RuntimeCommand parsed;
    int r = runtime->parse_command(match->command, &parsed, NULL, reason);
    if (r < 0)
        return r;

    size_t size = (size_t)(parsed.operand - match->command[parsed.operand_index]);
    for (size_t i = 1; i < parsed.operand_index; i++)
        size += strlen(match->command[i]);
    if (size > OPTIONS_SIZE_MAX)
        return error_set(reason, ENOTSUP, "the interpreter's options take more than %d bytes",
                         OPTIONS_SIZE_MAX);
    match->program_name = parsed.program_name;
    return runtime->parse_command(match->command, &parsed, &match->options, reason);
}

static int check_definition(const LaunchRequest *request, Match *match, Error *reason) {
    const Definition *definition = match->definition;
    const Target *target = &request->run.target;

    if (definition->unusable)
        return error_set(reason, EINVAL, "%s", definition->problem);
    if (target->obstacle)
        return error_set(reason, ENOTSUP, "%s", target->obstacle);
    if (request->run.personality != 0)
        return error_set(reason, ENOTSUP,
                         "the caller has a personality (setarch), which only execve() applies");
    if (!same_program(definition, target))
        return error_set(reason, ENOTSUP, "zygote \"%s\" is for %s, not %s", definition->name,
                         definition->executable ?: "libraries", target->program);
    bool runs = !request->only_preload;
    if (runs && definition->programs && !lists_program(definition, target, match->command))
        return error_set(reason, ENOTSUP, "Programs= in %s does not list this program", definition->path);

    int r = check_abi(definition, target, reason);
    if (r >= 0 && definition->runtime->parse_command && (runs || match->command[1]))
        r = read_options(definition->runtime, match, reason);
    return r < 0 ? r : profile_check_environment(request->run.envp, definition->runtime, reason);
}

static void explain_none(const Definitions *definitions, const Target *target, const Definition *near,
                         Error *reason) {
    if (target->obstacle)
        error_format(reason, ENOTSUP, false, "%s", target->obstacle);
    else if (near)
        error_format(reason, ENOTSUP, false, "Programs= in %s does not list this program" HOW_TO_LEARN,
                     near->path);
    else
        error_format(reason, ENOTSUP, false, "no definition has Executable=%s" HOW_TO_LEARN, target->program);

    for (size_t i = 0; i < definitions->n_items; i++)
        if (definitions->items[i]->unusable && !definitions->items[i]->executable) {
            error_format(reason, ENOTSUP, false, "%s (one definition could not be read: %s)", reason->message,
                         definitions->items[i]->problem);
            break;
        }
}

static int check_asked_abi(const LaunchRequest *request, const Definition *definition, Error *error) {
    const Target *target = &request->run.target;
    const char *abi = request->abi;

    if (!abi)
        return 0;
    if (!target->abi)
        return error_set(error, ENOEXEC, "unsupported ABI: %s was asked for, but %s", abi, target->obstacle);
    if (!streq(target->abi, abi))
        return error_set(error, ENOEXEC, "unsupported ABI: %s was asked for, but %s is %s", abi,
                         target->program, target->abi);
    return definition ? check_abi(definition, target, error) : 0;
}

int match_check_uid_range(const Definition *definition, uid_t uid, Error *reason) {
    for (const Definition *each = definition; each; each = each->parent_definition) {
        UidRange range = each->uid_range;
        if (range.count > 0 && (uid < range.first || uid - range.first >= range.count))
            return error_set(reason, EPERM, "uid %u is outside the range %u-%u of zygote \"%s\"", uid,
                             range.first, range.first + range.count - 1, each->name);
    }
    return 0;
}

void match_done(Match *match) {
    match->definition = definition_unref(match->definition);
    match->command = strv_free(match->command);
    match->options = strv_free(match->options);
}

int match_request(const Definitions *definitions, const char *vendor_folder, const LaunchRequest *request,
                  Match *match, Error *error) {
    const RunRequest *run = &request->run;
    const Definition *near = NULL;

    if (target_command(&run->target, run->argv, &match->command) < 0)
        return error_set_oom(error);

    Definition *definition = run->zygote
                                 ? definitions_find(definitions, run->zygote)
                                 : find(definitions, vendor_folder, &run->target, match->command, &near);
    if (!definition && run->zygote)
        return error_set(error, EINVAL, "there is no definition \"%s\" (no file %s.zygote)", run->zygote,
                         run->zygote);
    const char *problem = find_lost_sandbox(definitions, definition, request);
    if (problem)
        return error_set(error, EINVAL, "%s; launches that it is to confine are refused until it is fixed",
                         problem);
    int r = check_asked_abi(request, definition, error);
    if (r < 0)
        return r;

    bool derives = definition && !definition->unusable && request->child.name;
    match->definition = derives ? definition_derive(definition, &request->child) : definition_ref(definition);
    if (derives && !match->definition)
        return error_set_oom(error);

    if (request->wrapper)
        error_format(&match->reason, ENOTSUP, false, "it runs under a wrapper");
    else if (run->mode == LAUNCH_MODE_EXEC)
        error_format(&match->reason, ENOTSUP, false, "--mode=exec was asked for");
    else if (!definition)
        explain_none(definitions, &run->target, near, &match->reason);
    else
        match->forks = check_definition(request, match, &match->reason) >= 0;
    return 0;
}
