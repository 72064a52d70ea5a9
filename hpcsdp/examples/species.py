"""Functions of the three species of species.toml. Their arguments say what each one reads."""


def prey_catch(prey, prey_share):
    return prey * prey_share


def rival_catch(rival, rival_share):
    return rival * rival_share


def prey_left(prey, prey_share):
    return prey * (1 - prey_share)


def rival_left(rival, rival_share):
    return rival * (1 - rival_share)


def prey_next(prey, rival, predator, predation, e1):
    eaten = predation * predator * prey**2 / (0.09 + prey**2)
    return prey + prey * (1 - prey) - eaten - 0.1 * prey * rival + e1 * prey


def rival_next(prey, rival, predator, predation, e2):
    eaten = 1.1 * predation * predator * rival**2 / (0.09 + rival**2)
    return rival + rival * (1 - rival) - eaten - 0.1 * prey * rival + e2 * rival


def predator_next(prey, rival, predator, e3):
    return predator * (0.9 + 0.1 * (prey + 1.1 * rival) + e3)
