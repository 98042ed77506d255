#include "launch/zygotes/claim.h"

void claim_deny(Claim *claim, int code, const Error *error) {
    claim_withdraw(claim);
    claim->handler->denied(claim, code, error);
}

void claim_deny_for_keeper(Claim *claim) {
    claim_deny(claim, -ENOTCONN, &(Error){ .message = "the keeper has ended" });
}
