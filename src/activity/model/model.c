#include "activity/model/model.h"

#include "activity/model/activity-lifecycle.h"
#include "activity/model/app-lifecycle.h"
#include "activity/model/broadcasts.h"
#include "activity/model/delivery.h"
#include "activity/model/process-lifecycle.h"
#include "activity/model/ranks.h"
#include "activity/model/services.h"
#include "activity/model/tasks.h"

void model_settle(Model *model) {
    do {
        model->state.changed = false;
        model->wake_at = USEC_INFINITY;

        apps_settle(model);
        tasks_settle_home(model);
        activities_settle(model);
        services_settle(model);
        broadcasts_settle(model);
        commands_settle(model);
        /* These two treat a process without components as idle, so they must come after the rest. */
        if (!model->state.changed)
            app_processes_settle(model);
        if (!model->state.changed)
            ranks_settle(model);
        if (!model->state.changed)
            activities_answer_calls(model);
    } while (model->state.changed);
}
