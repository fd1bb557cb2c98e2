"""`breathwatch users`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from agent.commands import options
from agent.commands.extras import web_extra
from agent.common.errors import InputError
from agent.common.text import one_line

if TYPE_CHECKING:
    from agent.ward.web.store.accounts import Accounts


def of_serve(command: Callable[..., None]) -> Callable[..., None]:
    state_dir = click.option(
        "--state-dir", metavar="DIR", help="The same as for `serve`.  [default: ~/.local/state/breathwatch]"
    )
    return options.config(state_dir(command))


def _accounts(config: Path | None, state_dir: str | None) -> Accounts:
    from agent.common.settings import load_settings

    with web_extra():
        from agent.ward.web.store.accounts import Accounts
        from agent.ward.web.store.database import folder_in

    return Accounts(folder_in(load_settings(config, (), state_dir=state_dir).state_dir))


@click.group("users", no_args_is_help=False)
def command() -> None:
    """Say who may sign in to the web page.

    A change takes effect at once, also while `serve` runs.
    """


@command.command("add")
@click.argument("name")
@click.option(
    "--role",
    type=click.Choice(["viewer", "nurse", "admin"]),
    required=True,
    help="A viewer only looks. A nurse also acknowledges, resets and aims. An admin also changes settings.",
)
@click.option("--password-stdin", is_flag=True, help="Read the password from the first line of stdin.")
@of_serve
def add(name: str, role: str, password_stdin: bool, config: Path | None, state_dir: str | None) -> None:
    """Add a user, or give one a new password and role."""
    accounts = _accounts(config, state_dir)
    from agent.ward.web.store.accounts import Role, canonical

    if password_stdin:
        password = sys.stdin.readline().lstrip("\ufeff").rstrip("\r\n")
    elif sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        raise InputError("There is no terminal to ask for the password. Pipe it in with --password-stdin.")
    verb = "Changed" if canonical(name) in accounts.users() else "Added"
    accounts.put(name, Role[role.upper()], password)
    click.echo(one_line(f"{verb} {canonical(name)}, with the role {role}, in {accounts.path}."))


@command.command("remove")
@click.argument("name")
@of_serve
def remove(name: str, config: Path | None, state_dir: str | None) -> None:
    """Remove a user, and sign them out everywhere."""
    accounts = _accounts(config, state_dir)
    accounts.remove(name)
    click.echo(one_line(f"Removed {name}."))
    if not accounts.users():
        click.echo("Nobody can sign in now. Add a user, or run `breathwatch users no-login`.", err=True)


@command.command("no-login")
@of_serve
def no_login(config: Path | None, state_dir: str | None) -> None:
    """Do without a login again, once every user is removed.

    Whoever can open the page is then an admin, so it is served to this machine alone.
    """
    _accounts(config, state_dir).turn_login_off()
    click.echo("The page has no login now. Whoever opens it on this machine is an admin.")


@command.command("invite")
@click.option(
    "--host",
    "hosts",
    metavar="NAME",
    multiple=True,
    help="This machine's name or address in the link. Repeat it for a link with each.",
)
@of_serve
def invite(hosts: tuple[str, ...], config: Path | None, state_dir: str | None) -> None:
    """Print a link at which one person can become the first admin.

    It works once, within 24 hours, and until then this prints the same link. It turns the login on, so
    `serve` may then listen on the network. If there is an admin already, no link is printed.
    """
    accounts = _accounts(config, state_dir)
    from agent.common.settings import load_settings
    from agent.ward.web.address import page_url
    from agent.ward.web.store.accounts import WELCOME_PATH

    settings = load_settings(config, (), state_dir=state_dir)
    pages = [page_url(settings, host) for host in hosts] or [page_url(settings)]
    if not (key := accounts.invite()):
        click.echo(one_line(f"There is an admin already. Sign in at {pages[0]}"), err=True)
        return
    for page in pages:
        click.echo(one_line(f"{page.rstrip('/')}{WELCOME_PATH}?key={key}"))


@command.command("list")
@of_serve
def list_(config: Path | None, state_dir: str | None) -> None:
    """Show each user's role and name."""
    accounts = _accounts(config, state_dir)
    lines = [f"{user.role.name.lower():<6}  {user.name}" for user in accounts.users().values()]
    for line in lines or [f"There is no user in {accounts.path}."]:
        click.echo(one_line(line))
