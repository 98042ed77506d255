#include <criterion/criterion.h>

#include "base/file.h"
#include "base/text.h"
#include "wire/flags.h"
#include "wire/frame.h"
#include "wire/seinfo.h"

#define LAUNCH(...) STRV("--runtime-args", __VA_ARGS__, "/bin/true")

static int feed(const char *data, size_t size) {
    _cleanup_(wire_frame_done) WireFrame frame = {};
    return wire_frame_feed(&frame, data, size, &(size_t){ 0 }, &(Error){});
}

static void expect_refusal(char *const *arguments, const char *words) {
    _cleanup_(wire_request_done) WireRequest request = {};
    Error error = {};
    cr_expect_lt(wire_request_parse(arguments, &request, &error), 0, "no refusal with \"%s\"", words);
    cr_expect(strstr(error.message, words), "\"%s\" lacks \"%s\"", error.message, words);
}

Test(frame, ends_with_its_last_argument_wherever_it_is_split) {
    static const char data[] = "3\na b\n\nc\n1\nnext\n";
    const size_t size = strlen("3\na b\n\nc\n");

    for (size_t cut = 0; cut < size; cut++) {
        _cleanup_(wire_frame_done) WireFrame frame = {};
        size_t used = 0;
        cr_assert_eq(wire_frame_feed(&frame, data, cut, &used, NULL), 0);
        cr_assert_eq(wire_frame_feed(&frame, data + cut, strlen(data) - cut, &used, NULL), 1);
        cr_assert_eq(cut + used, size);
        cr_assert(strv_equal(frame.arguments, STRV("a b", "", "c")));
    }
}

Test(frame, needs_a_decimal_count_in_range_and_no_cr_or_nul) {
    STRV_FOREACH(data, STRV("\n", "0\n", "-1\n", "+1\n", " 1\n", "1 \n", "0x1\n", "16384", "1\r\n",
                            "1\na\r\n", "99999999999999999999999"))
        cr_expect_eq(feed(*data, strlen(*data)), -EBADMSG, "%s", *data);
    cr_expect_eq(feed("1\na\0\n", 5), -EBADMSG);
}

Test(frame, takes_the_most_arguments_and_bytes_but_no_more) {
    static char data[WIRE_SIZE_MAX + 1];

    memset(data, '\n', sizeof(data));
    memcpy(data, (char[]){ '1', '6', '3', '8', '3' }, 5);
    cr_expect_eq(feed(data, 6 + 16382), 0);
    cr_expect_eq(feed(data, 6 + 16383), 1);

    memset(data, 'x', sizeof(data));
    memcpy(data, (char[]){ '1', '\n' }, 2);
    data[WIRE_SIZE_MAX] = '\n';
    cr_expect_eq(feed(data, sizeof(data)), -EMSGSIZE);
    data[WIRE_SIZE_MAX - 1] = '\n';
    cr_expect_eq(feed(data, sizeof(data)), 1);
}

Test(frame, is_not_made_from_an_argument_with_a_line_break) {
    _cleanup_(buffer_done) Buffer good = {}, bad = {};
    cr_assert_eq(wire_frame_encode(STRV("a", ""), &good, NULL), 0);
    cr_expect_str_eq(good.data, "2\na\n\n");
    cr_expect_eq(wire_frame_encode(STRV("a\n--setuid=0"), &bad, NULL), -EINVAL);
}

Test(flags, end_at_two_dashes_or_at_the_entry) {
    _cleanup_(wire_request_done) WireRequest plain = {}, dashed = {};
    char *const *first = STRV("--runtime-args", "/bin/echo", "--setuid=0");
    char *const *second = STRV("--runtime-args", "--", "/bin/echo", "--");
    Error error;

    cr_assert_eq(wire_request_parse(first, &plain, &error), 0);
    cr_expect(!plain.uid && strv_equal(plain.command, STRV("/bin/echo", "--setuid=0")));
    cr_assert_eq(wire_request_parse(second, &dashed, &error), 0);
    cr_expect(strv_equal(dashed.command, STRV("/bin/echo", "--")));
    expect_refusal(LAUNCH("--setiud=0"), "\"--setiud=0\" is not a known flag");
}

Test(flags, that_android_takes_once_are_refused_twice) {
    STRV_FOREACH(flag, STRV("--setuid=1", "--setgid=1", "--setgroups=1", "--target-sdk-version=1",
                            "--seinfo=a", "--capabilities=0", "--nice-name=a", "--package-name=a"))
        expect_refusal(LAUNCH(*flag, *flag), "twice");
    expect_refusal(LAUNCH("--invoke-with", "a", "--invoke-with", "a"), "twice");
}

Test(flags, with_a_bad_value_are_named) {
    STRV_FOREACH(flag,
                 STRV("--setuid=root", "--setuid=-1", "--setuid=4294967295", "--setgid=", "--setgroups=1,",
                      "--setgroups=1 2", "--rlimit=7,1", "--rlimit=16,1,1", "--rlimit=7,1K,2K",
                      "--capabilities=1", "--capabilities=0,1", "--capabilities=", "--capabilities=0,0,0",
                      "--app-data-dir=data", "--pkg-data-info-map=a,b", "--pkg-data-info-map=../a,null,1",
                      "--instruction-set=mips", "--runtime-flags=x", "--target-sdk-version=")) {
        _cleanup_free_ char *name = strndup(*flag, strcspn(*flag, "=") + 1);
        expect_refusal(LAUNCH(*flag), name);
    }
    expect_refusal(STRV("--runtime-args", "--invoke-with"), "next line");
    expect_refusal(LAUNCH("--invoke-with", " "), "empty");
}

Test(flags, become_sandbox_keys_and_words) {
    _cleanup_(wire_request_done) WireRequest request = {};
    Error error;

    cr_assert_eq(wire_request_parse(LAUNCH("--rlimit=7,10,20", "--rlimit=4,0,-1", "--invoke-with",
                                           "strace -o 'a b' $HOME;", "--instruction-set=arm64"),
                                    &request, &error),
                 0, "%s", error.message);
    cr_expect(strv_equal(request.limits, STRV("LimitNOFILE=10:20", "LimitCORE=0:infinity")));
    cr_expect(strv_equal(request.wrapper, STRV("strace", "-o", "a b", "$HOME;")));
    cr_expect_str_eq(request.abi, "arm64-v8a");
}

Test(request, must_be_whole_and_one_thing) {
    expect_refusal(STRV("/bin/true"), "--runtime-args");
    expect_refusal(STRV("--runtime-args"), "entry");
    expect_refusal(STRV("--runtime-args", WIRE_APP_ENTRY), "--package-name=");
    expect_refusal(STRV("--get-pid", "/bin/true"), "no argument");
    expect_refusal(STRV("--get-pid", "--query-abi-list"), "of its own");
}

Test(request, for_a_child_zygote_needs_a_socket_and_a_range) {
#define CHILD(...) STRV("--runtime-args", "--start-child-zygote", "/bin/true", __VA_ARGS__)
    expect_refusal(CHILD("--uid-range-start=1", "--uid-range-end=2"), "--zygote-socket=");
    expect_refusal(CHILD("--zygote-socket=a", "--uid-range-start=1"), "range");
    expect_refusal(CHILD("--zygote-socket=a", "--uid-range-end=1"), "range");
    expect_refusal(CHILD("--zygote-socket=a", "--uid-range-start=2", "--uid-range-end=1"), "range");
    expect_refusal(CHILD("--zygote-socket=a", "x"), "no argument");
}

Test(manual, names_every_flag) {
    _cleanup_free_ char *page = NULL;
    cr_assert_geq(file_read(AT_FDCWD, SOURCE_DIR "/man/zygote-wire.7.scd", SIZE_MAX, &page, NULL), 0);
    cr_assert_not_null(wire_flag_name(0));
    for (size_t i = 0; wire_flag_name(i); i++)
        cr_expect(strstr(page, wire_flag_name(i)), "%s", wire_flag_name(i));
}

static void expect_keys(const char *text, const char *seinfo, int code, char *const *wanted) {
    _cleanup_(lines_done) Lines map = {};
    _cleanup_strv_ char **keys = NULL;
    Error error;

    cr_assert_geq(lines_from_data(&map, text, strlen(text)), 0);
    cr_expect_eq(seinfo_search(&map, seinfo, &keys, &error), code, "%s", seinfo);
    cr_expect(strv_equal(keys, wanted), "%s", seinfo);
}

Test(seinfo, takes_the_longest_line_that_matches_up_to_a_colon) {
    static const char map[] = "a:b SyscallPolicy=two AppArmorProfile=p\na SyscallPolicy=one\n";
    expect_keys(map, "a:b:c", 0, STRV("SyscallPolicy=two", "AppArmorProfile=p"));
    expect_keys(map, "a:bc", 0, STRV("SyscallPolicy=one"));
    expect_keys(map, "ab", 0, NULL);
}

Test(seinfo, gives_nothing_from_a_map_with_a_mistake) {
    expect_keys("a SyscallPolicy=one\nb User=root\n", "a", -EINVAL, NULL);
    expect_keys("a SyscallPolicy=../x\n", "b", -EINVAL, NULL);
}
