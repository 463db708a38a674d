"""The `sparql-loader` command."""

from federator import console
from loader.commands import adapt, adopt, catalog, down, export, generations, load, replicas, status

app = console.new_app(
    """Partition an RDF graph by its query workload, and load it onto sites.

    \b
    Examples:
      sparql-loader plan data.nt.gz --workload access.log
      sparql-loader load data.nt.gz --workload access.log --serve
    """
)
app.command()(load.load)
app.command()(load.plan)
app.command()(adopt.adopt)
app.command()(adapt.adapt)
app.command()(status.status)
app.command()(status.verify)
app.command()(replicas.add_replica)
app.command()(replicas.remove_replica)
app.command()(export.export)
app.command()(generations.rollback)
app.command()(generations.clean)
app.command()(down.down)
app.command()(catalog.move)
app.command()(catalog.trust)


def main() -> None:
    """Run the command line."""
    console.run(app)


if __name__ == "__main__":
    main()
