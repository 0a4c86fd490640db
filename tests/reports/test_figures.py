import io

from rampmesh.reports.figures import literal, new_figure, save_figure


def test_users_text_is_drawn_as_typed():
    figure, (axes,) = new_figure()
    axes.plot([0, 1], label=literal("_ramp"))
    axes.set_title(literal(r"$\broken{$ 高速"))
    assert len(axes.legend().get_texts()) == 1
    picture = io.BytesIO()
    save_figure(figure, picture, "png")
    assert picture.getvalue().startswith(b"\x89PNG")
