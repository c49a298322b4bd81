from .._system.spread import sum_by_user, to_chips, to_users

__all__ = ["sum_by_user", "to_chips", "to_users"]
