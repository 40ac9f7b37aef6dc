"""The engines that hand the iMDP to a model checker, and read its answer."""
