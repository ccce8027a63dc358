def cell_cost(face_counts):
    return face_counts**2.0


def check_size(*a):
    pass
