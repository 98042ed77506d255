#include "observer/judge.h"

#include <assert.h>

#include "observer/descriptor-rules.h"
#include "observer/path-rules.h"
#include "observer/process-rules.h"

static int judge_pure(Load *load, Thread *thread) {
    return 0;
}

static int judge_attribute(Load *load, Thread *thread) {
    return load_note_number(load, NOTE_ATTRIBUTE, thread->call->class->detail);
}

static int judge_cwd(Load *load, Thread *thread) {
    return load_note(load, NOTE_CWD, "");
}

static int judge_host_name(Load *load, Thread *thread) {
    return load_note(load, NOTE_HOST_NAME, "");
}

static int judge_per_launch(Load *load, Thread *thread) {
    return refuse_with_fd(load, thread, thread->call->class->action);
}

static int (*const rules[])(Load *load, Thread *thread) = {
    [CALL_PURE] = judge_pure,
    [CALL_OWN_STATE] = judge_own_state,
    [CALL_LOOK_AT_PATH] = judge_look_at_path,
    [CALL_OPEN] = judge_open,
    [CALL_EXECUTE] = judge_execute,
    [CALL_LIST] = judge_list,
    [CALL_MAKE_NAME] = judge_change,
    [CALL_REMOVE_NAME] = judge_change,
    [CALL_CHANGE_FILE] = judge_change,
    [CALL_READ] = judge_read,
    [CALL_WRITE] = judge_write,
    [CALL_LOOK_AT_FD] = judge_look_at_fd,
    [CALL_COPY_FD] = judge_copy_fd,
    [CALL_FCNTL] = judge_fcntl,
    [CALL_IOCTL] = judge_ioctl,
    [CALL_MAP] = judge_map,
    [CALL_ADVISE] = judge_advise,
    [CALL_POLL] = judge_poll,
    [CALL_SELECT] = judge_select,
    [CALL_CLOCK] = judge_pure,
    [CALL_RANDOM] = judge_pure,
    [CALL_PID] = judge_pure,
    [CALL_WAIT] = judge_pure,
    [CALL_ATTRIBUTE] = judge_attribute,
    [CALL_CWD] = judge_cwd,
    [CALL_HOST_NAME] = judge_host_name,
    [CALL_LIMIT] = judge_limit,
    [CALL_SIGNAL_ACTION] = judge_signal_action,
    [CALL_SIGNAL_MASK] = judge_signal_mask,
    [CALL_FILE_ID] = judge_file_id,
    [CALL_PRCTL] = judge_prctl,
    [CALL_FORK] = judge_pure,
    [CALL_CLONE] = judge_clone,
    [CALL_KILL] = judge_kill,
    [CALL_SOCKET] = judge_socket,
    [CALL_BIND] = judge_bind,
    [CALL_SOCKET_NAME] = judge_socket_name,
    [CALL_CONNECT] = judge_connect,
    [CALL_PER_LAUNCH] = judge_per_launch,
};

int judge_entry(Load *load, Thread *thread) {
    CallRule rule = thread->call->class->rule;

    assert(rule < ELEMENTSOF(rules) && rules[rule]);
    thread->expectation = EXPECT_NOTHING;
    thread->path[0] = '\0';
    if (thread->tid == load->pid && load->notes->paused)
        return 0;
    return rules[rule](load, thread);
}

static int refuse_success(Load *load, const Thread *thread) {
    char author[NOTES_AUTHOR_SIZE];

    notes_name_author(load->notes, author);
    return error_set(&load->refusal, EPERM, "%s is stopped in %s: %s was changed during the call", author,
                     thread->call->name, thread->path);
}

int judge_exit(Load *load, Thread *thread, int64_t result) {
    Expectation expectation = thread->expectation;
    int r = 0;

    if (expectation == EXPECT_END)
        r = load_refuse(load, thread, "prints while it loads", NULL);
    else if (expectation == EXPECT_FAILURE && result >= 0)
        r = refuse_success(load, thread);
    else if (expectation != EXPECT_NOTHING && result >= 0)
        r = judge_opened(load, thread, (int)result);
    thread->expectation = EXPECT_NOTHING;
    return r;
}

int judge_new_program(Load *load, Thread *thread) {
    if (thread->expectation == EXPECT_FAILURE)
        return refuse_success(load, thread);

    load->may_execute &= !thread->in_zygote;
    return judge_executed(load, thread);
}

int judge_checkpoint(Load *load, bool has_other_processes) {
    const char *left = scratch_find_left(&load->scratch);
    char author[NOTES_AUTHOR_SIZE];

    notes_name_author(load->notes, author);
    if (has_other_processes)
        return error_set(&load->refusal, EBUSY,
                         "%s leaves a child process behind, which forks would not have", author);
    if (left)
        return error_set(&load->refusal, EBUSY, "%s leaves the temporary file %s, which forks would share",
                         author, left);
    return 0;
}
