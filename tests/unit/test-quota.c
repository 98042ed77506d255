#include "launch/common/quota.h"
#include "support.h"

static Settings settings = { .pending_max = 1, .processes_max = 1 };
static Quotas *quotas;

static void set_up(void) {
    cr_assert_not_null(quotas = quotas_new(&settings));
}

static void tear_down(void) {
    quotas_free(quotas);
}

TestSuite(quota, .init = set_up, .fini = tear_down);

static int try_charge(uid_t uid, Quota quota, Error *error) {
    _cleanup_(charge_release) Charge charge = {};
    return quotas_charge(quotas, uid, quota, &charge, error);
}

Test(quota, each_user_and_each_kind_counts_apart_and_root_not_at_all) {
    _cleanup_(charge_release) Charge user = {}, root = {};
    Error error;

    cr_assert_eq(quotas_charge(quotas, 1000, QUOTA_PENDING, &user, NULL), 0);
    cr_assert_eq(try_charge(1000, QUOTA_PENDING, &error), -EDQUOT);
    assert_contains(error.message, "PendingLaunchesMax=");
    cr_assert(try_charge(1001, QUOTA_PENDING, NULL) == 0 && try_charge(1000, QUOTA_PROCESSES, NULL) == 0);

    cr_assert_eq(quotas_charge(quotas, 0, QUOTA_PENDING, &root, NULL), 0);
    cr_assert_eq(try_charge(0, QUOTA_PENDING, NULL), 0);
}

Test(quota, a_charge_is_released_once_however_often_that_is_asked) {
    Charge first = {}, second = {}, refused = {};

    cr_assert_eq(quotas_charge(quotas, 1000, QUOTA_PENDING, &first, NULL), 0);
    charge_release(&first);
    cr_assert_eq(quotas_charge(quotas, 1000, QUOTA_PENDING, &second, NULL), 0);
    cr_assert_eq(quotas_charge(quotas, 1000, QUOTA_PENDING, &refused, NULL), -EDQUOT);

    Charge moved = charge_take(&second);
    charge_release(&first);
    charge_release(&second);
    charge_release(&refused);
    cr_assert_eq(try_charge(1000, QUOTA_PENDING, NULL), -EDQUOT);
    charge_release(&moved);
    cr_assert_eq(try_charge(1000, QUOTA_PENDING, NULL), 0);
}
