#include "launch/request/stand-in.h"

/* What is not listed may be a refusal. */
static bool is_outage(int code) {
    static const int codes[] = {
        ENOTCONN,  /* there is no keeper */
        ETIMEDOUT, /* or it does not answer */
        ESRCH,     /* spares keep dying */
        ERESTART,  /* zygoted is stopping */
        ENOSPC,    EROFS, EIO, EAGAIN, ENOBUFS,
    };

    for (size_t i = 0; i < ELEMENTSOF(codes); i++)
        if (code == -codes[i])
            return true;
    return error_is_shortage(code);
}

static bool asks_for_sandbox(const LaunchSpec *spec) {
    return spec->request->run.properties || !sandbox_equal(launch_spec_base_sandbox(spec), &(Sandbox){});
}

void stand_in_consider(const LaunchSpec *spec, Configuration *configuration, Tally *tally, int code,
                       Error *error) {
    LaunchSpec now = { .request = spec->request };
    bool is_confined = streq_null(error->name, "Confined");

    if (!spec->request->run.stands_in || !spec->request->run.target.file ||
        (!is_confined && (error->name || !is_outage(code))))
        return;

    /* The launch may have failed before it was matched, or long after. */
    if ((is_confined || configuration_refresh(configuration) >= 0) &&
        match_request(configuration_definitions(configuration), configuration_folders(configuration)->vendor,
                      now.request, &now.match, NULL) >= 0) {
        if (!is_confined && !asks_for_sandbox(&now))
            error->name = "Outage";
        if (error->name && code != -ERESTART && now.match.definition)
            tally_add_miss(tally, now.match.definition->name, launch_spec_owner(spec), error->message, true);
    }
    match_done(&now.match);
}
