#include "launch/common/configuration.h"
#include "config/lookup.h"

#include <stdio.h>
#include <unistd.h>

#include "base/log.h"
#include "base/timer.h"
#include "base/watch.h"
#include "config/fork-aware.h"
#include "launch/common/messages.h"

/* Lets an editor or a package manager finish. A launch does not wait for this. */
#define SETTLE_USEC (100 * USEC_PER_MSEC)

struct Configuration {
    sd_event *event;
    Folders folders;
    const ConfigurationHandler *handler;
    void *userdata;

    Settings settings;
    Definitions definitions;
    Policies *policies;
    char **fork_aware;
    char **problems;
    int reload_result;
    uint64_t generation;
    bool has_private_files;

    Watch *watch;
    sd_event_source *watch_source, *reload_timer;
    bool watch_failed;
};

int configuration_new(sd_event *event, const Folders *folders, const ConfigurationHandler *handler,
                      void *userdata, Configuration **ret, Error *error) {
    Configuration *configuration = malloc(sizeof(*configuration));
    if (!configuration)
        return error_set_oom(error);
    *configuration =
        (Configuration){ .event = event, .folders = *folders, .handler = handler, .userdata = userdata };

    int r = settings_load(NULL, &configuration->settings, error);
    if (r >= 0 && policies_new(folders->config, &configuration->policies) < 0)
        r = error_set_oom(error);
    if (r < 0) {
        configuration_free(configuration);
        return r;
    }
    *ret = configuration;
    return 0;
}

Configuration *configuration_free(Configuration *configuration) {
    if (!configuration)
        return NULL;

    sd_event_source_disable_unref(configuration->watch_source);
    sd_event_source_disable_unref(configuration->reload_timer);
    watch_free(configuration->watch);
    strv_free(configuration->problems);
    strv_free(configuration->fork_aware);
    policies_free(configuration->policies);
    definitions_done(&configuration->definitions);
    settings_done(&configuration->settings);
    free(configuration);
    return NULL;
}

const Folders *configuration_folders(const Configuration *configuration) {
    return &configuration->folders;
}

const Settings *configuration_settings(const Configuration *configuration) {
    return &configuration->settings;
}

const Definitions *configuration_definitions(const Configuration *configuration) {
    return &configuration->definitions;
}

Policies *configuration_policies(const Configuration *configuration) {
    return configuration->policies;
}

char *const *configuration_fork_aware(const Configuration *configuration) {
    return configuration->fork_aware;
}

static int on_settled(sd_event_source *source, uint64_t now, void *userdata) {
    configuration_refresh(userdata);
    return 0;
}

static int on_file_event(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Configuration *configuration = userdata;
    if (watch_read(configuration->watch) &&
        timer_set(configuration->event, &configuration->reload_timer, clock_now() + SETTLE_USEC, on_settled,
                  configuration) >= 0)
        return sd_event_source_set_enabled(source, SD_EVENT_OFF);
    return 0;
}

static void watch_folders(Configuration *configuration) {
    Error error;
    configuration->watch_source = sd_event_source_disable_unref(configuration->watch_source);

    int r = configuration->watch ? 0 : watch_new(&configuration->watch, &error);
    if (r >= 0)
        watch_clear(configuration->watch);
    STRV_FOREACH(folder, configuration->folders.config)
        if (r >= 0)
            r = watch_add(configuration->watch, *folder, WATCH_CONFIG, &error);
    if (r >= 0 &&
        (r = sd_event_add_io(configuration->event, &configuration->watch_source,
                             watch_fd(configuration->watch), EPOLLIN, on_file_event, configuration)) < 0)
        r = error_set_errno(&error, r, "cannot watch files");
    if (r < 0 && !configuration->watch_failed)
        log_warning("Each launch will have to read the configuration again: %s", error.message);
    configuration->watch_failed = r < 0;
}

static int load_fork_aware(Configuration *configuration, char ***problems) {
    char **list = NULL;
    Error error;

    int r = fork_aware_load(configuration->folders.config, &list, &error);
    if (r < 0)
        return error_is_shortage(r)
                   ? r
                   : strv_addf(problems, "%s (the previous list is still used)", error.message);
    strv_free(configuration->fork_aware);
    configuration->fork_aware = list;
    return 0;
}

static int load(Configuration *configuration, char ***problems) {
    char *const *folders = configuration->folders.config;
    Definitions definitions = {};
    Settings settings = {};
    Error error;

    int r = settings_load(folders, &settings, &error);
    if (error_is_shortage(r))
        return r;
    if (r >= 0) {
        settings_done(&configuration->settings);
        configuration->settings = settings;
        configuration->handler->settings_loaded(configuration->userdata);
    } else if (strv_addf(problems, "%s (the previous settings are still used)", error.message) < 0)
        return -ENOMEM;

    r = policies_reload(configuration->policies, problems);
    if (r >= 0)
        r = load_fork_aware(configuration, problems);
    if (r >= 0)
        r = definitions_load(folders, &configuration->definitions, &definitions);
    if (r < 0)
        return r;
    definitions_done(&configuration->definitions);
    configuration->definitions = definitions;
    configuration->handler->definitions_loaded(configuration->userdata);

    if (definitions.problem)
        r = strv_add(problems, definitions.problem);
    for (size_t i = 0; r >= 0 && i < definitions.n_items; i++)
        if (definitions.items[i]->problem)
            r = strv_add(problems, definitions.items[i]->problem);
    return r;
}

void configuration_add_problem(Configuration *configuration, int code, const char *problem) {
    /* The file may be sound, and stricter than what is in force. */
    if (error_is_shortage(code))
        configuration->reload_result = code;
    /* Each app reports a bad file in app.d. */
    if (strv_contains(configuration->problems, problem))
        return;
    log_entry(LOG_ERR, MESSAGE_BAD_FILE, NULL, "%s", problem);
    (void)strv_add(&configuration->problems, problem);
}

int configuration_reload(Configuration *configuration) {
    _cleanup_strv_ char **found = NULL;

    watch_folders(configuration);
    configuration->generation++;
    configuration->has_private_files = !lookup_all_public(configuration->folders.config);
    int r = configuration->reload_result = load(configuration, &found);
    configuration->problems = strv_free(configuration->problems);
    STRV_FOREACH(problem, found)
        configuration_add_problem(configuration, -EINVAL, *problem);
    if (r < 0)
        return r;

    configuration->handler->reloaded(configuration->userdata);
    return configuration->reload_result;
}

int configuration_refresh(Configuration *configuration) {
    bool changed =
        configuration->reload_result < 0 || configuration->watch_failed || watch_read(configuration->watch);
    return changed ? configuration_reload(configuration) : 0;
}

char *const *configuration_problems(Configuration *configuration) {
    (void)configuration_refresh(configuration);
    return configuration->problems;
}

uint64_t configuration_generation(const Configuration *configuration) {
    return configuration->generation;
}

void configuration_censor(const Configuration *configuration, uid_t viewer, char *text) {
    if (!configuration->has_private_files || viewer == 0 || viewer == geteuid())
        return;

    STRV_FOREACH(folder, configuration->folders.config)
        for (char *at = text; (at = strstr(at, *folder)); at++) {
            char *cause = at + strlen(*folder) + strcspn(at + strlen(*folder), " ");
            if (*cause && cause[-1] == ':') {
                static const char notice[] = " ask root for the cause";
                (void)snprintf(cause, strlen(cause) + 1, "%s", strlen(cause) >= strlen(notice) ? notice : "");
            }
        }
}
