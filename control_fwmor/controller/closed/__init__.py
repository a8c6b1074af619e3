"""The descent on the true closed loop, which `lftred` and the tuning of `conred` share."""
