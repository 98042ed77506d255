#include "activity/waiter.h"

#include <assert.h>

Call *waiter_open_call(Waiter *waiter, Model *model) {
    assert(waiter->answered && !waiter->call);

    Call *call = waiter->call = ROW_NEW(&model->state, Call);
    if (call) {
        call->userdata = waiter;
        call->began_at = model->now;
    } else
        waiter->answered(waiter, &(Call){ .code = -ENOMEM, .error.message = "out of memory" });
    return call;
}

void waiter_cancel(Waiter *waiter) {
    if (waiter->call)
        TAKE_PTR(waiter->call)->userdata = NULL;
}

void waiters_deliver(State *state) {
    ROW_FOREACH(Call, call, state) {
        Waiter *waiter = call->userdata;
        if (!call->answered)
            continue;
        if (waiter) {
            assert(waiter->call == call);
            waiter->call = NULL;
            waiter->answered(waiter, call);
        }
        row_free(state, &call->row);
    }
}
