/* The input is what a peer sends on the wire socket. It is also read as a seinfo.map. */
#include "base/text.h"
#include "fuzz.h"
#include "wire/flags.h"
#include "wire/frame.h"
#include "wire/seinfo.h"

static void check_request(char *const *arguments) {
    _cleanup_(wire_request_done) WireRequest request = {};
    Error error = {};

    if (wire_request_parse(arguments, &request, &error) < 0) {
        REQUIRE(error.message[0]);
        return;
    }
    if (request.kind != WIRE_LAUNCH) {
        REQUIRE(!request.command[0]);
        return;
    }
    REQUIRE(request.runtime_args);
    REQUIRE(request.command[0][0] == '/' || streq(request.command[0], WIRE_APP_ENTRY));
    REQUIRE(!request.uid || text_to_number(request.uid, UINT32_MAX - 1, &(uint64_t){ 0 }) >= 0);
    REQUIRE(!request.groups || !request.groups[strspn(request.groups, "0123456789,")]);
    REQUIRE(!request.child_zygote || (request.socket && request.uid_first <= request.uid_last));
    STRV_FOREACH(app, request.shown_apps)
        REQUIRE(!strchr(*app, '/') && **app != '.');
    STRV_FOREACH(limit, request.limits)
        REQUIRE(startswith(*limit, "Limit"));
}

/* Returns how much the first request took, or 0. */
static size_t check_frame(const char *data, size_t size) {
    _cleanup_(wire_frame_done) WireFrame whole = {}, split = {};
    Error error = {};
    size_t used = 0, one = 0, n_fed = 0;

    int r = wire_frame_feed(&whole, data, size, &used, &error), by_byte = 0;
    while (by_byte == 0 && n_fed < size)
        by_byte = wire_frame_feed(&split, data + n_fed++, 1, &one, &error);
    REQUIRE(by_byte == r && n_fed == used);
    if (r <= 0)
        return 0;

    REQUIRE(used <= WIRE_SIZE_MAX && strv_length(whole.arguments) == whole.n_arguments);
    REQUIRE(strv_equal(whole.arguments, split.arguments));

    /* The count may have had zeros in front. */
    _cleanup_(buffer_done) Buffer again = {};
    REQUIRE(wire_frame_encode(whole.arguments, &again, &error) >= 0 && again.size <= used);
    REQUIRE(memcmp(again.data, data + used - again.size, again.size) == 0);

    check_request(whole.arguments);
    return used;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    for (size_t at = 0, used; (used = check_frame((const char *)data + at, size - at)) > 0;)
        at += used;

    _cleanup_(lines_done) Lines map = {};
    _cleanup_strv_ char **properties = NULL;
    Error error = {};
    if (lines_from_data(&map, data, size) >= 0 &&
        seinfo_search(&map, "default:privapp", &properties, &error) < 0)
        REQUIRE(!properties);
    STRV_FOREACH(property, properties)
        REQUIRE(startswith(*property, "SyscallPolicy=") || startswith(*property, "AppArmorProfile=") ||
                startswith(*property, "SELinuxContext="));
    return 0;
}
