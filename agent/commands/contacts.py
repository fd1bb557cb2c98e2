"""`breathwatch contacts`."""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from agent.commands.extras import web_extra
from agent.commands.users import of_serve
from agent.common.errors import CommandError, InputError
from agent.common.text import MAX_SECRET_BYTES, decode, one_line

if TYPE_CHECKING:
    from agent.ward.calls.contacts import Contact, Contacts


def _contacts(config: Path | None, state_dir: str | None) -> Contacts:
    from agent.common.settings import load_settings

    with web_extra():
        from agent.ward.calls.contacts import Contacts
        from agent.ward.web.store.database import folder_in

    return Contacts(folder_in(load_settings(config, (), state_dir=state_dir).state_dir))


def _described(contact: Contact) -> str:
    limits = ["urgent alarms only"] if contact.urgent_only else []
    limits += [f"groups: {', '.join(contact.groups)}"] if contact.groups else []
    return "; ".join([f"{contact.name}: after {contact.after_s} s, by {contact.service}", *limits])


def _without_beds(groups: tuple[str, ...], folder: Path) -> list[str]:
    if not groups:
        return []
    from agent.ward.web.notes import Notes
    from agent.ward.web.overview import folded
    from agent.ward.web.store.roster import known_beds

    known = {
        folded(each) for bed in known_beds(folder) or () for each in Notes.model_validate(bed.notes).groups
    }
    return [group for group in groups if folded(group) not in known]


def _piped_url() -> str:
    try:
        return decode(sys.stdin.buffer.read(MAX_SECRET_BYTES), "strict")
    except UnicodeError:
        raise InputError("What was piped in is not text. Save the URL as UTF-8.") from None


@click.group("contacts", no_args_is_help=False)
def command() -> None:
    """Say whose phones `serve` calls for an alarm.

    A change takes effect at once, also while `serve` runs.
    """


@command.command("add", context_settings={"allow_extra_args": True})
@click.argument("name")
@click.option(
    "--after",
    "after_s",
    metavar="SECONDS",
    type=int,
    default=0,
    help="Call once an alarm has gone unacknowledged for so long.  [default: 0]",
)
@click.option("--url-stdin", is_flag=True, help="Read the Apprise URL from stdin.")
@click.option(
    "--group",
    "groups",
    metavar="GROUP",
    multiple=True,
    help="Call only for this group's beds, and for beds in no group. Repeat it for more.",
)
@click.option("--urgent-only", is_flag=True, help="Leave out the alarms of medium priority.")
@of_serve
def add(
    name: str,
    after_s: int,
    url_stdin: bool,
    groups: tuple[str, ...],
    urgent_only: bool,
    config: Path | None,
    state_dir: str | None,
) -> None:
    """Add a contact, or replace the one of that name.

    The URL is an Apprise URL, such as ntfys://ntfy.sh/YOUR-TOPIC. It is a secret, so it is asked for or read
    from stdin, and is never shown again.
    """
    if click.get_current_context().args:  # click's own complaint would repeat it.
        raise InputError("Give one name, in quotes if it has spaces. The URL is piped in, with --url-stdin.")
    contacts = _contacts(config, state_dir)
    if sys.stdin.isatty():
        url = click.prompt("Apprise URL", hide_input=True)
    elif url_stdin:
        url = _piped_url()
    else:
        raise InputError("There is no terminal to ask for the URL. Pipe it in with --url-stdin.")
    with web_extra():
        contact = contacts.put(name, url, after_s, groups, urgent_only=urgent_only)
    click.echo(one_line(f"Saved {_described(contact)}, in {contacts.path}."))
    for group in _without_beds(contact.groups, contacts.path.parent):
        click.echo(
            one_line(f"No bed is in the group {group} yet. Check its spelling under Groups."), err=True
        )


@command.command("remove")
@click.argument("name")
@of_serve
def remove(name: str, config: Path | None, state_dir: str | None) -> None:
    """Remove a contact."""
    _contacts(config, state_dir).remove(name)
    click.echo(one_line(f"Removed {name}."))


@command.command("list")
@of_serve
def list_(config: Path | None, state_dir: str | None) -> None:
    """Show the contacts, in the order in which they are called."""
    contacts = _contacts(config, state_dir)
    for line in [*map(_described, contacts.all())] or [f"There is no contact in {contacts.path}."]:
        click.echo(one_line(line))


@command.command("test")
@click.argument("names", metavar="[NAME]...", nargs=-1)
@of_serve
def test(names: tuple[str, ...], config: Path | None, state_dir: str | None) -> None:
    """Send a test to these contacts, or to all. It is as loud as an alarm."""
    contacts = _contacts(config, state_dir)
    import asyncio

    with web_extra():
        import apprise  # noqa: F401 (so that its absence is told as such)

        from agent.ward.calls.dispatcher import send_test

    if not (chosen := [contacts.named(name) for name in names] or contacts.all()):
        raise CommandError(f"There is no contact in {contacts.path}. Add one: breathwatch contacts add NAME")

    async def send_all() -> list[str | None]:
        return await asyncio.gather(*(send_test(contact, "") for contact in chosen))

    failures = []
    for contact, failure in zip(chosen, asyncio.run(send_all()), strict=True):
        if failure:
            failures.append(f"The test did not reach {contact.name}: {failure}.")
            continue
        click.echo(one_line(f"Sent a test to {contact.name}, by {contact.service}."))
        with contextlib.suppress(CommandError):
            contacts.note_success(contact)
    if failures:
        raise CommandError(f"{' '.join(failures)} Check the URL and the network.")
