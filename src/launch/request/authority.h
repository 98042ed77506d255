/* Asks someone, polkit in practice, whether a caller other than root may do something. */
#pragma once

#include "launch/common/caller.h"

#define ACTION_LAUNCH "org.zygote.launch"
#define ACTION_OTHER_USER "org.zygote.launch-as-other-user"
#define ACTION_LOOSEN "org.zygote.loosen-sandbox"
#define ACTION_MANAGE "org.zygote.manage-processes"
#define ACTION_APP_DATA "org.zygote.manage-app-data"
#define ACTION_RELOAD "org.zygote.reload"

typedef struct Authority Authority;
typedef struct Question Question;
/* `refusal` is NULL for yes, else the reason. Comes from the event loop, and ends the question. */
typedef void (*AnswerCallback)(void *userdata, const char *refusal);
struct Authority {
    /* `details` are KEY=VALUE, for the prompt and for rules. */
    int (*ask)(Authority *authority, const Caller *caller, const char *action, char *const *details,
               AnswerCallback answered, void *userdata, Question **ret, Error *error);
    Question *(*cancel)(Question *question);
};
