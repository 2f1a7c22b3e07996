"""A file's code page is guessed from its few words."""

import pytest

from app.formats import ReadOptions
from gbmixed_core import InputError
from tests.files.sheets import as_csv, cells, read, warnings

WORDS = {
    "cp1251": ["Плацебо Препарат", "М Ж", "Омск Тверь Казань", "Київ Львів Одеса", "чоловік жінка"],
    "cp1253": ["Άνδρας Γυναίκα", "Αθήνα Πάτρα Λάρισα"],
    "cp1255": ["זכר נקבה", "חיפה ירושלים אילת", "תרופה ביקורת"],
    "cp1256": ["ذكر أنثى", "دواء وهمي", "القاهرة جدة دبي"],
    "gbk": ["男 女", "男 女 女 女 女", "安慰剂 治疗组", "北京 上海 广州", "药物 安慰剂"],
    "cp950": ["男 女", "安慰劑 治療組", "台北 高雄 新竹"],
    "cp932": ["男 女", "プラセボ 実薬", "東京 大阪 京都", "年齢 性別"],
    "cp949": ["남 여", "위약 치료군", "서울 부산 대구"],
    "cp1250": ["mężczyzna", "muž žena"],
    "cp1254": ["kadın ilaç", "İstanbul Muğla"],
    "cp1257": ["Šiauliai Klaipėda Panevėžys"],
    "cp1252": ["µg", "°C", "m²", "sí", "¿fuma?", "Malmö Umeå", "medicação"],
}


@pytest.mark.parametrize(("page", "words"), [(page, words) for page in WORDS for words in WORDS[page]])
def test_short_words_are_read_in_their_own_code_page(page, words):
    table = read(as_csv([["site", "y"], *([word, 1] for word in words.split())]).encode(page))
    assert cells(table)["site"] == words.split()


@pytest.mark.parametrize(
    ("page", "words"),
    [("cp1253", "ΝΑΙ ΟΧΙ"), ("cp1250", "Plzeň Třebíč muž"), ("cp1252", "Ø"), ("cp1252", "créée")],
)
def test_a_doubtful_guess_names_the_option_that_settles_it(page, words):
    content = as_csv([["site", "y"], *([word, 1] for word in words.split())]).encode(page)
    (warning,) = warnings(read(content))
    assert "line 2, set the option `encoding`" in warning
    assert cells(read(content, options=ReadOptions(encoding=page)))["site"] == words.split()


def test_a_header_may_start_like_a_bitmap():
    assert cells(read("BMI (kg/m²),site\n21,Zürich\n".encode("cp1252")))["site"] == ["Zürich"]


@pytest.mark.parametrize("padding", range(3))
def test_a_long_file_is_guessed_wherever_its_sample_ends(padding):
    content = "site\n東京の病院" + " " * padding + "\n" + "大阪クリニック\n" * 80_000
    assert cells(read(content.encode("cp932")))["site"][-1] == "大阪クリニック"


@pytest.mark.parametrize(("page", "words"), [("gbk", ["北京", "上海"]), ("cp1251", ["Москва", "Казань"])])
def test_one_row_in_a_code_page_does_not_turn_the_rest_from_utf8(page, words):
    content = as_csv([["site", "y"], *([word, 1] for word in words * 5)]).encode()
    with pytest.raises(InputError, match="is UTF-8, but line 12"):
        read(content + f"{words[0]},1\r\n".encode(page))
