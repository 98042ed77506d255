#include "activity/model/calls.h"

#include "base/text.h"

void call_succeed(Model *model, Call *call, const AppProcess *process) {
    if (!call)
        return;
    call->answered = true;
    call->target = 0;
    if (!process)
        return;

    call->pid = process->pid;
    (void)text_replace(&call->via, process->via);
    if (process->started_at > call->began_at)
        call->process_usec = process->started_at - call->began_at;
}

void call_fail(Call *call, int code, const Error *error) {
    call->answered = true;
    call->target = 0;
    call->code = code;
    call->error = *error;
}

void calls_fail(Model *model, Id target, int code, const Error *error) {
    ROW_FOREACH(Call, call, &model->state)
        if (call->target == target)
            call_fail(call, code, error);
}
