"""The paper's linear program and a dense evaluator, written apart from the solvers to check them."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def optimum(model, deadline=None, rewards=None):
    """The most expected reward, by default the chance of success. An infinite deadline is no constraint."""
    deadline = model.deadline if deadline is None else deadline
    rewards = model.success * (model.head == model.target) if rewards is None else rewards
    moves = np.arange(model.move_count)
    shape = (model.vertex_count, model.move_count)
    leaving = sparse.csr_array((np.ones(len(moves)), (model.tail, moves)), shape)
    entering = sparse.csr_array((model.success * (model.head != model.target), (model.head, moves)), shape)
    balance = leaving - entering
    time = sparse.csr_array(model.time[None])
    limits = [deadline]
    if model.budget and np.isfinite(deadline):
        identity = sparse.eye(len(moves))
        time = sparse.bmat(
            [[time, model.ratio * time, [[model.budget]]], [identity, -identity, -np.ones((len(moves), 1))]]
        )
        limits += [0] * len(moves)
        balance = sparse.hstack([balance, sparse.csr_array((shape[0], len(moves) + 1))])
        rewards = np.pad(rewards, (0, len(moves) + 1))
    constraint = {"A_ub": time, "b_ub": limits} if np.isfinite(deadline) else {}
    return -linprog(-rewards, A_eq=balance, b_eq=np.eye(1, shape[0], model.start)[0], **constraint).fun


def occupation(model, table):
    chances = np.zeros(model.move_count)
    for vertex in set(model.tail) - {model.target}:
        np.add.at(chances, model.move(vertex, np.arange(model.action_count)), table[vertex])
    transitions = np.zeros((model.vertex_count,) * 2)
    np.add.at(transitions, (model.head, model.tail), chances * model.success)
    identity = np.eye(model.vertex_count)
    return np.linalg.solve(identity - transitions, identity[model.start])[model.tail] * chances


def success_and_worst_time(model, uses):
    bounds = np.column_stack([np.zeros(model.move_count), model.ratio * model.time])
    delay = -linprog(-uses, A_ub=np.ones((1, len(uses))), b_ub=[model.budget], bounds=bounds).fun
    return uses @ (model.success * (model.head == model.target)), uses @ model.time + delay
