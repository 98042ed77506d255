#include "launch/request/request.h"

#include <limits.h>

#include "base/fd.h"

#define PROPERTIES_MAX 256

LaunchRequest *launch_request_new(void) {
    LaunchRequest *request = malloc(sizeof(*request));
    if (request)
        *request = (LaunchRequest){ .caller = CALLER_INIT, .run.umask = 022 };
    return request;
}

LaunchRequest *launch_request_free(LaunchRequest *request) {
    if (!request)
        return NULL;

    launch_request_close_fds(request);
    record_done(run_request_fields, &request->run);
    caller_done(&request->caller);
    if (request->sandbox)
        sandbox_done(request->sandbox);
    free(request->sandbox);
    free(request->app);
    free(request->hidden_folder);
    strv_free(request->shown_folders);
    free(request->runtime_folder);
    strv_free(request->prelude);
    free(request->abi);
    strv_free(request->wrapper);
    record_done(child_zygote_fields, &request->child);
    free(request);
    return NULL;
}

int launch_request_validate(const LaunchRequest *request, Error *error) {
    const RunRequest *run = &request->run;
    const Target *target = &run->target;

    if (!run->argv || !run->argv[0])
        return error_set(error, EINVAL, "no command was given");
    if (strv_length(run->properties) > PROPERTIES_MAX)
        return error_set(error, EINVAL, "more than %d sandbox keys were given", PROPERTIES_MAX);
    if (run->cwd && run->cwd[0] != '/')
        return error_set(error, EINVAL, "the working directory %s is not absolute", run->cwd);
    if (run->name && (!*run->name || strlen(run->name) > NAME_MAX))
        return error_set(error, EINVAL, "a name must have 1 to %d bytes", NAME_MAX);

    bool whole = target->program && target->program[0] == '/' && target->abi && !strchr(target->abi, '/');
    if (run->mode > LAUNCH_MODE_EXEC || !fd_numbers_are_valid(run->fd_numbers, run->n_fds) ||
        (target->file &&
         (strlen(target->file) >= PATH_MAX || (!whole && (!target->obstacle || target->program)))))
        return error_set(error, EINVAL, "the request is malformed");
    return 0;
}

int launch_request_add_fd(LaunchRequest *request, int fd, int number) {
    RunRequest *run = &request->run;
    if (run->n_fds == MESSAGE_FDS_MAX)
        return -EMFILE;

    int32_t *numbers = reallocarray(run->fd_numbers, run->n_fds + 1, sizeof(*numbers));
    if (!numbers)
        return -ENOMEM;
    run->fd_numbers = numbers;

    int copy = fd_duplicate(fd, request->caller.identity.uid);
    if (copy < 0)
        return copy;
    numbers[run->n_fds] = number;
    request->fds[run->n_fds++] = copy;
    return 0;
}

void launch_request_close_fds(LaunchRequest *request) {
    fd_close_many(request->fds, request->run.n_fds);
}

void launch_request_remove_fd(LaunchRequest *request, int number) {
    RunRequest *run = &request->run;

    for (size_t i = 0; i < run->n_fds; i++)
        if (run->fd_numbers[i] == number) {
            fd_close(request->fds[i]);
            request->fds[i] = request->fds[--run->n_fds];
            run->fd_numbers[i] = run->fd_numbers[run->n_fds];
        }
}

int launch_request_find_fd(const LaunchRequest *request, int number) {
    for (size_t i = 0; i < request->run.n_fds; i++)
        if (request->run.fd_numbers[i] == number)
            return request->fds[i];
    return -1;
}
