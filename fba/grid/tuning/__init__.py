"""`--tune`: choosing the group, the domain and the targets. It only proposes problems to solve."""
