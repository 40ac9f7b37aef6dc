"""The Kalman filter's covariances, which do not depend on the inputs or the measurements."""
